# make run [MODEL=builtin-wrist] [RECORDING=fall.csv] [CORE=cortex-m55]
# MODEL is whatever `falldl export` takes, or the c/ folder of an export. Without RECORDING, a fall is simulated.
# Paths are from this folder.
ROOT := ../..
MODEL ?= builtin
CORE ?= cortex-m4
BUILD ?= $(ROOT)/runs/firmware
PYTHON ?= $(firstword $(wildcard $(ROOT)/.venv/bin/python $(ROOT)/.venv/Scripts/python.exe) python3)
SENSOR_HZ := 104

BOARD := $(ROOT)/falldl/firmware/board
MACHINE_cortex-m4 := mps2-an386
MACHINE_cortex-m33 := mps2-an505
MACHINE_cortex-m55 := mps3-an547
MACHINE := $(or $(MACHINE_$(CORE)),$(error CORE is cortex-m4, cortex-m33 or cortex-m55))
CFLAGS := -std=c99 -O2 -Wall -Wextra -Werror -fno-math-errno -mcpu=$(CORE) -mthumb -mfloat-abi=hard
LDFLAGS := -nostartfiles --specs=nano.specs -L$(BOARD) -T $(MACHINE).ld
SOURCES := main.c sensor.c $(BOARD)/board.c $(BUILD)/model/c/falldl.c $(BUILD)/model/c/falldl_selftest.c

.PHONY: run firmware
run: firmware
	qemu-system-arm -M $(MACHINE) -display none -nic none -semihosting -icount shift=0,sleep=off -kernel "$(BUILD)/firmware.elf"

firmware:
	$(PYTHON) -m falldl export "$(or $(wildcard $(MODEL)/../model.int8.onnx),$(MODEL))" --format c --sensor-hz $(SENSOR_HZ) --out "$(BUILD)/model"
	$(PYTHON) record.py $(SENSOR_HZ) "$(BUILD)/recording.h" $(if $(RECORDING),"$(RECORDING)")
	arm-none-eabi-gcc $(CFLAGS) -I$(BOARD) -I$(BUILD) -I$(BUILD)/model/c $(LDFLAGS) $(SOURCES) -lm -o "$(BUILD)/firmware.elf"
