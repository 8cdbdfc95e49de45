# make run MODEL=path/to/export/c
MODEL ?= ../../runs/export_builtin/c
BUILD ?= ../../runs
BOARD := ../../falldl/export/c/board

CFLAGS := -std=c99 -O2 -Wall -Wextra -Werror -fno-math-errno \
	-mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard

.PHONY: run
run: $(BUILD)/firmware.elf
	qemu-system-arm -M mps2-an386 -display none -nic none -semihosting -icount shift=0 -kernel $<

$(BUILD)/firmware.elf: main.c $(BOARD)/board.c $(MODEL)/falldl.c $(MODEL)/falldl_selftest.c
	arm-none-eabi-gcc $(CFLAGS) -I$(BOARD) -I$(MODEL) -nostartfiles --specs=nano.specs -T $(BOARD)/board.ld $^ -lm -o $@
