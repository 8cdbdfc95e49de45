/* Cortex-M55. Its ITCM is small, so it holds only the vectors. */
MEMORY {
    ITCM (r)   : ORIGIN = 0x00000000, LENGTH = 512K
    FLASH (rx) : ORIGIN = 0x60000000, LENGTH = 4M
    RAM (rw)   : ORIGIN = 0x21000000, LENGTH = 4M
}
SECTIONS { .vectors : { KEEP(*(.vectors)) } > ITCM }
INCLUDE sections.ld
