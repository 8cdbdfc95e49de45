// An MPU6050, from its register map. It leaves out noise and the low-pass filter's shape.
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

#include <deque>

struct Chip {
    enum { SMPLRT_DIV = 25, CONFIG = 26, GYRO_CONFIG = 27, ACCEL_CONFIG = 28, ACCEL_CONFIG_2 = 29, MOT_THR = 31, FIFO_EN = 35, INT_PIN_CFG = 55 };
    enum { INT_ENABLE = 56, INT_STATUS = 58, ACCEL_XOUT_H = 59, USER_CTRL = 106, PWR_MGMT_1 = 107, PWR_MGMT_2 = 108 };
    enum { FIFO_COUNT_H = 114, FIFO_COUNT_L = 115, FIFO_R_W = 116, WHO_AM_I = 117 };
    enum { MOT_INT = 0x40, FIFO_OFLOW_INT = 0x10 };

    uint8_t registers[128], pointer = 0, identity = 0x68, last_popped = 0;
    std::deque<uint8_t> fifo;
    double motion_step_g = 0.032;
    double slow[3] = {0, 0, 0};  // what the high-pass filter takes away

    Chip() { reset(); }

    void reset()
    {
        memset(registers, 0, sizeof registers);
        registers[PWR_MGMT_1] = 0x40;  // asleep
        fifo.clear();
    }

    bool measures() const { return !(registers[PWR_MGMT_1] & 0x40) && !(registers[PWR_MGMT_2] & 0x38); }
    bool fills_fifo() const { return measures() && registers[USER_CTRL] & 0x40 && registers[FIFO_EN] & 0x08; }

    double period_us() const
    {
        const int low_pass = registers[CONFIG] & 7;
        return (low_pass == 0 || low_pass == 7 ? 125.0 : 1000.0) * (1 + registers[SMPLRT_DIV]);
    }

    // Unlatched, the pulse is too short to be seen.
    bool interrupt_pin() const
    {
        const bool active = registers[INT_PIN_CFG] & 0x20 && registers[INT_STATUS] & registers[INT_ENABLE];
        return active != bool(registers[INT_PIN_CFG] & 0x80);
    }

    void measure(const float *g)
    {
        const int counts_per_g = 16384 >> (registers[ACCEL_CONFIG] >> 3 & 3), high_pass = registers[ACCEL_CONFIG] & 7;
        const double cutoff_hz = 10.0 / (1 << high_pass), share = 1 - exp(-2 * M_PI * cutoff_hz * period_us() / 1e6);
        for (int axis = 0; axis < 3; ++axis) {
            const uint16_t count = uint16_t(int16_t(fmin(fmax(rint(g[axis] * counts_per_g), -32768), 32767)));
            registers[ACCEL_XOUT_H + 2 * axis] = count >> 8, registers[ACCEL_XOUT_H + 2 * axis + 1] = count & 0xFF;
            slow[axis] += (high_pass ? share : 1) * (g[axis] - slow[axis]);
            if (fabs(g[axis] - slow[axis]) > motion_step_g * registers[MOT_THR]) registers[INT_STATUS] |= registers[INT_ENABLE] & MOT_INT;
        }
        if (fills_fifo()) fifo.insert(fifo.end(), registers + ACCEL_XOUT_H, registers + ACCEL_XOUT_H + 6);
        for (int axis = 0; axis < 3 && fills_fifo(); ++axis) {
            const double per_radian = 131.2 / (1 << (registers[GYRO_CONFIG] >> 3 & 3)) * 180 / M_PI;
            const bool is_on = !(registers[PWR_MGMT_2] & 4 >> axis);
            const uint16_t count = uint16_t(int16_t(fmin(fmax(rint(is_on * g[3 + axis] * per_radian), -32768), 32767)));
            if (registers[FIFO_EN] & 0x40 >> axis) fifo.push_back(count >> 8), fifo.push_back(count & 0xFF);
        }
        const size_t capacity = identity == 0x68 || registers[ACCEL_CONFIG_2] & 0x40 ? 1024 : 512;
        for (; fifo.size() > capacity; fifo.pop_front()) registers[INT_STATUS] |= FIFO_OFLOW_INT;
    }

    void write(uint8_t value)
    {
        const uint8_t at = pointer++ & 127;
        if (at == PWR_MGMT_1 && value & 0x80) return reset();
        if (at == USER_CTRL && value & 0x04 && !(value & 0x40)) fifo.clear();
        registers[at] = value;
    }

    uint8_t read()
    {
        if (pointer == FIFO_R_W) {  // the pointer stays, and an empty FIFO repeats its last byte
            if (!fifo.empty()) last_popped = fifo.front(), fifo.pop_front();
            return last_popped;
        }
        const uint8_t at = pointer++ & 127;
        if (at == FIFO_COUNT_H) registers[at] = fifo.size() >> 8, registers[FIFO_COUNT_L] = fifo.size() & 0xFF;
        const uint8_t value = at == WHO_AM_I ? identity : registers[at];
        if (at == INT_STATUS || registers[INT_PIN_CFG] & 0x10) registers[INT_STATUS] = 0;
        return value;
    }
};
