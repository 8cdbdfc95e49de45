#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

enum { WRITE_TEXT = 0x04, EXIT = 0x18, FINISHED = 0x20026, CRASHED = 0x20023 };
enum { MARKED_WORDS = 8192, MARK = 0x5AFE57AC };

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);
void board_run(void);

static void (*volatile on_timer)(void);
static volatile uint32_t *marked_from;

/* Each gives semihost, stack_pointer and start_counter, and defines what board.h says of timers and traps. */
#if defined(__riscv)
#include "riscv.h"
#else
#include "cortex.h"
#endif

void board_print(const char *text) { semihost(WRITE_TEXT, (uintptr_t)text); }

void board_print_number(uint32_t value)
{
    char text[11], *digit = text + 10;
    *digit = 0;
    do *--digit = (char)('0' + value % 10);
    while (value /= 10);
    board_print(digit);
}

void board_report(const char *name, uint32_t value)
{
    board_print(name);
    board_print(" ");
    board_print_number(value);
    board_print("\n");
}

void board_sleep(void) { __asm__ volatile("wfi" : : : "memory"); }

void board_mark_stack(void)
{
    marked_from = stack_pointer();
    for (int word = 1; word <= MARKED_WORDS; ++word) marked_from[-word] = MARK;
}

uint32_t board_stack_bytes(void)
{
    int words = MARKED_WORDS;
    while (words && marked_from[-words] == MARK) --words;
    return 4 * (uint32_t)words;
}

__attribute__((used)) void board_run(void)
{
    for (volatile uint32_t *from = data_image, *to = data_start; to < data_end;) *to++ = *from++;
    for (volatile uint32_t *to = bss_start; to < bss_end;) *to++ = 0;
    start_counter();
    semihost(EXIT, main() ? CRASHED : FINISHED);
}
