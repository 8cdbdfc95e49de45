#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)

enum { WRITE_TEXT = 0x04, EXIT = 0x18, FINISHED = 0x20026, CRASHED = 0x20023 };
enum { TICK_MASK = 0xFFFFFF, CALIBRATION_TURNS = 200000, MARKED_WORDS = 8192, MARK = 0x5AFE57AC };

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);

static uint32_t started, instructions_per_tick;
static volatile uint32_t *marked_from;

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void board_report(const char *name, uint32_t value)
{
    char text[13] = {[11] = '\n'}, *digit = text + 11;
    do *--digit = (char)('0' + value % 10);
    while (value /= 10);
    *--digit = ' ';
    semihost(WRITE_TEXT, (uintptr_t)name);
    semihost(WRITE_TEXT, (uintptr_t)digit);
}

void board_start_counting(void) { started = SYSTICK_VALUE; }

uint32_t board_instructions(void) { return ((started - SYSTICK_VALUE) & TICK_MASK) * instructions_per_tick; }

/* Times a loop of two instructions, to learn what one tick is worth. */
static void calibrate(void)
{
    uint32_t turns = CALIBRATION_TURNS;
    SYSTICK_RELOAD = TICK_MASK;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = 5;
    instructions_per_tick = 1;
    board_start_counting();
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(turns) : : "cc");
    const uint32_t ticks = board_instructions();
    instructions_per_tick = ticks ? (2 * CALIBRATION_TURNS + ticks / 2) / ticks : 0;
}

void board_mark_stack(void)
{
    __asm__ volatile("mov %0, sp" : "=r"(marked_from));
    for (int word = 1; word <= MARKED_WORDS; ++word) marked_from[-word] = MARK;
}

uint32_t board_stack_bytes(void)
{
    int words = MARKED_WORDS;
    while (words && marked_from[-words] == MARK) --words;
    return 4 * (uint32_t)words;
}

void board_reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* the floating-point unit */
    __asm__ volatile("dsb\n isb");
    for (uint32_t *from = data_image, *to = data_start; to < data_end;) *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;) *to++ = 0;
    calibrate();
    semihost(EXIT, main() ? CRASHED : FINISHED);
}

static void fault(void) { semihost(EXIT, CRASHED); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[6])(void);
} vectors = {stack_top, {board_reset, fault, fault, fault, fault, fault}};
