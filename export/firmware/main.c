/* A bare-metal fall detector. To put it on a device, replace read_accelerometer and board_report. */
#include "board.h"
#include "falldl.h"

/* Stands in for a driver: someone stands, topples forward, hits the floor and lies still. In g. */
static bool read_accelerometer(float *x, float *y, float *z)
{
    static int sample;
    const float seconds = (float)sample++ / FALLDL_RATE_HZ;
    const float toppled = seconds < 4.0f ? 0.0f : seconds < 4.6f ? (seconds - 4.0f) / 0.6f : 1.0f;
    const float force = seconds < 4.6f ? 1.0f - 0.6f * toppled : seconds < 4.7f ? 4.0f : 1.0f;
    *x = force * toppled;
    *y = 0.0f;
    *z = force * (1.0f - toppled * toppled);
    return seconds < 10.0f;
}

int main(void)
{
    static falldl_state state;
    falldl_alarm alarm;
    float x, y, z;

    if (falldl_selftest(&state.workspace)) return 1;
    falldl_init(&state);
    while (read_accelerometer(&x, &y, &z)) {
        if (falldl_push(&state, x, y, z, &alarm)) board_report("fall at sample", alarm.sample);
    }
    return 0;
}
