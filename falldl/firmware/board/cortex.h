/* The Cortex-M part of board.c. SysTick is the counter and the timer. */
#define CONFIGURATION REGISTER(0xE000ED14)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)

enum { TICK_MASK = 0xFFFFFF, COUNTING = 5, INTERRUPTING = 7, TRAP_UNALIGNED = 8, CALIBRATION_TURNS = 500000 };

static uint32_t started, quarters_per_tick; /* of an instruction: the boards tick every 31.25 to 62.5 */

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static inline __attribute__((always_inline)) uint32_t *stack_pointer(void)
{
    uint32_t *pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}

static void run_systick(uint32_t reload, uint32_t control)
{
    SYSTICK_CONTROL = 0;
    SYSTICK_RELOAD = reload;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = control;
}

static uint32_t ticks(void) { return (started - SYSTICK_VALUE) & TICK_MASK; }

void board_start_counting(void) { started = SYSTICK_VALUE; }

uint32_t board_instructions(void) { return (uint32_t)((uint64_t)ticks() * quarters_per_tick / 4); }

/* Times a loop of two instructions, to learn what one tick is worth. */
static void start_counter(void)
{
    uint32_t turns = CALIBRATION_TURNS;
    run_systick(TICK_MASK, COUNTING);
    board_start_counting();
    __asm__ volatile(".syntax unified\n 1: subs %0, #1\n bne 1b" : "+l"(turns) : : "cc");
    const uint32_t taken = ticks();
    quarters_per_tick = taken ? (8 * CALIBRATION_TURNS + taken / 2) / taken : 1;
}

void board_every(uint32_t instructions, void (*handler)(void))
{
    if (instructions) on_timer = handler;
    if (instructions) run_systick(4 * instructions / quarters_per_tick, INTERRUPTING);
    else run_systick(TICK_MASK, COUNTING);
}

void board_trap_unaligned(void)
{
#if defined(__thumb2__) /* the smaller cores always trap */
    CONFIGURATION |= TRAP_UNALIGNED;
    __asm__ volatile("dsb\n isb");
#endif
}

void board_reset(void)
{
#if defined(__ARM_FP) || defined(__ARM_FEATURE_MVE)
    COPROCESSOR_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb");
#endif
    board_run();
}

static void fault(void)
{
    board_print("the core faulted\n");
    semihost(EXIT, CRASHED);
}

static void systick(void) { on_timer(); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {board_reset, fault, fault, fault, fault, fault, fault, [14] = systick}};
