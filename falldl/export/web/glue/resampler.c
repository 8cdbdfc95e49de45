/* The resampler of one `--sensor-hz` build, on its own. The linker drops the rest of that build.
 * The builder writes each rate in place of the word in capitals. */
#include "atRATE.c"
#include "glue.h"

IMPORT("resampled") void tell_resampled(int rate_hz, float x, float y, float z, IF_GYRO(float, float, float,) bool filled);

static atRATE_state sensor;

static void tell_outputs(void)
{
    for (atRATE_resampler *r = &sensor.resampler; r->read != r->written; ++r->read) {
        const int32_t *xyz = queued(r, r->read);
        IF_GYRO(const int32_t *turn = queued(&sensor.gyro, sensor.gyro.read++);)
        tell_resampled(RATE, xyz[0] / QUEUED_G, xyz[1] / QUEUED_G, xyz[2] / QUEUED_G,
                       IF_GYRO(turn[0] / QUEUED_G, turn[1] / QUEUED_G, turn[2] / QUEUED_G,) is_lost(r, r->read));
    }
}

EXPORT("initRATE") void init_atRATE(void) { atRATE_init(&sensor); }

EXPORT("feedRATE") void feed_atRATE(float x, float y, float z IF_GYRO(, float gx, float gy, float gz))
{
    const float per_g = 2048.0f IF_GYRO(, per_radian = 900.0f); /* up to 16 g, and over 2,000 degrees a second */
    const int16_t xyz[] = {to_count(x * per_g), to_count(y * per_g), to_count(z * per_g),
                           IF_GYRO(to_count(gx * per_radian), to_count(gy * per_radian), to_count(gz * per_radian))};
    atRATE_feed(&sensor, xyz, 1, per_g IF_GYRO(, per_radian));
    tell_outputs();
}

EXPORT("flushRATE") void flush_atRATE(void)
{
    while (IF_GYRO(resample_past_end(&sensor.gyro),) resample_past_end(&sensor.resampler)) tell_outputs();
}
