/* The little that a program needs of QEMU's mps2-an386 board, a Cortex-M4. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Prints "name value" on the host. */
void board_report(const char *name, uint32_t value);

/* Counts instructions, provided that QEMU runs with -icount shift=0. */
void board_start_counting(void);
uint32_t board_instructions(void);

/* Measures the deepest stack since board_mark_stack, below its caller. */
void board_mark_stack(void);
uint32_t board_stack_bytes(void);

#endif
