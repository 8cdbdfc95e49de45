/* The RISC-V part of board.c, for QEMU's virt machine. Under -icount, minstret counts instructions exactly. */
#define TIME REGISTER(0x0200BFF8)
#define ALARM_LOW REGISTER(0x02004000)
#define ALARM_HIGH REGISTER(0x02004004)
#define CSR(text) ".option push\n .option arch, +zicsr\n" text "\n .option pop\n"

enum { INSTRUCTIONS_PER_TICK = 100, TIMER_INTERRUPT = 0x80 };

static uint32_t started, period;

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t a0 __asm__("a0") = operation;
    register uintptr_t a1 __asm__("a1") = argument;
    __asm__ volatile(".balign 16\n .option push\n .option norvc\n"
                     "slli zero, zero, 31\n ebreak\n srai zero, zero, 7\n .option pop"
                     : "+r"(a0)
                     : "r"(a1)
                     : "memory");
}

static inline __attribute__((always_inline)) uint32_t *stack_pointer(void)
{
    uint32_t *pointer;
    __asm__ volatile("mv %0, sp" : "=r"(pointer));
    return pointer;
}

static uint32_t retired(void)
{
    uint32_t count;
    __asm__ volatile(CSR("csrr %0, minstret") : "=r"(count));
    return count;
}

void board_start_counting(void) { started = retired(); }

uint32_t board_instructions(void) { return retired() - started; }

__attribute__((interrupt, aligned(4))) static void trap(void)
{
    int32_t cause;
    __asm__ volatile(CSR("csrr %0, mcause") : "=r"(cause));
    if (cause >= 0) {
        board_print("the core faulted\n");
        semihost(EXIT, CRASHED);
    }
    ALARM_LOW += period;
    on_timer();
}

static void start_counter(void) { __asm__ volatile(CSR("csrw mtvec, %0\n csrsi mstatus, 8") : : "r"(trap)); }

void board_every(uint32_t instructions, void (*handler)(void))
{
    __asm__ volatile(CSR("csrw mie, zero") : : : "memory");
    if (!instructions) return;
    on_timer = handler;
    period = instructions / INSTRUCTIONS_PER_TICK;
    ALARM_LOW = TIME + period;
    ALARM_HIGH = 0;
    __asm__ volatile(CSR("csrw mie, %0") : : "r"(TIMER_INTERRUPT) : "memory");
}

void board_trap_unaligned(void) {}

__asm__(".pushsection .vectors, \"ax\"\n .globl board_reset\n"
        "board_reset: la sp, stack_top\n j board_run\n .popsection");
