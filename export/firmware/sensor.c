/* A simulated accelerometer: a timer fills its FIFO from a recording, at the pace of a 16 MHz core. */
#include "sensor.h"

#include "board.h"
#include "recording.h"

enum { INSTRUCTIONS_PER_SECOND = 16000000, SAMPLES = sizeof recording / sizeof *recording / 3 };

static void (*handler)(void);
static volatile size_t measured, delivered; /* the FIFO is the part of the recording between them */

static void measure(void)
{
    if (measured < SAMPLES) ++measured;
    if (measured - delivered >= SENSOR_WATERMARK || (measured == SAMPLES && delivered < SAMPLES)) handler();
}

void sensor_start(void (*on_watermark)(void))
{
    handler = on_watermark;
    board_every(INSTRUCTIONS_PER_SECOND / SENSOR_HZ, measure);
}

size_t sensor_read(int16_t *xyz, size_t most)
{
    const size_t count = measured - delivered < most ? measured - delivered : most;
    for (size_t i = 0; i < 3 * count; ++i) xyz[i] = recording[3 * delivered + i];
    delivered += count;
    return count;
}

float sensor_counts_per_g(void) { return COUNTS_PER_G; }

bool sensor_is_running(void) { return delivered < SAMPLES; }
