/* The little that a program needs of a board under QEMU. Build board.c and link with the board's script. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Prints on the host: plain text, a number, or a line of "name value". */
void board_print(const char *text);
void board_print_number(uint32_t value);
void board_report(const char *name, uint32_t value);

/* Counts instructions, provided that QEMU runs with -icount shift=0. */
void board_start_counting(void);
uint32_t board_instructions(void);

/* Measures the deepest stack since board_mark_stack, below its caller. */
void board_mark_stack(void);
uint32_t board_stack_bytes(void);

/* Calls a handler from a timer interrupt, every so many instructions; 0 stops it. Counting shares the timer. */
void board_every(uint32_t instructions, void (*handler)(void));

/* Waits for an interrupt. */
void board_sleep(void);

/* From now on an unaligned access is a fault, where the core can be told so. */
void board_trap_unaligned(void);

#endif
