/* Cortex-M0. QEMU is told to give the chip this much memory. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 4M
}
INCLUDE sections.ld
