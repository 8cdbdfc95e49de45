/* The driver of an accelerometer with a FIFO. sensor.c simulates one; on a device, write these four for your chip. */
#ifndef SENSOR_H
#define SENSOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SENSOR_HZ 104
#define SENSOR_WATERMARK 32

/* Starts sampling. The handler is called from an interrupt whenever the FIFO reaches its watermark. */
void sensor_start(void (*on_watermark)(void));

/* Takes up to `most` samples from the FIFO, as x, y, z, x, ..., and returns how many. */
size_t sensor_read(int16_t *xyz, size_t most);

float sensor_counts_per_g(void);

/* False once the recording is over. A real sensor never ends. */
bool sensor_is_running(void);

#endif
