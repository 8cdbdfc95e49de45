/* The exported C behind calls that take only numbers. Each instance of the module is one stream. */
#include "falldl.h"
#include "glue.h"

static float threshold = FALLDL_THRESHOLD;
#undef FALLDL_THRESHOLD
#define FALLDL_THRESHOLD threshold
#include "falldl.c"

IMPORT("alarm") void tell_alarm(double seconds, float score);
IMPORT("verdict") void tell_verdict(double seconds, int after);

static falldl_state stream;
static float given_window[FALLDL_CHANNELS * FALLDL_SAMPLES];

static void tell(const falldl_alarm *alarm) { tell_alarm(alarm->sample / (double)FALLDL_RATE_HZ, alarm->score); }

static void tell_verdicts(void)
{
    falldl_verdict verdict;
    while (falldl_aftermath(&stream, &verdict)) tell_verdict(verdict.sample / (double)FALLDL_RATE_HZ, verdict.after);
}

EXPORT("init") void web_init(void) { falldl_init(&stream); }

/* As in falldl_poll, the model sees what a resampler has filled a gap with, and the aftermath does not. */
EXPORT("push") void web_push(float x, float y, float z, IF_GYRO(float gx, float gy, float gz,) bool filled)
{
    falldl_alarm alarm;
    filled &= stream.waiting >= 0;
    IF_GYRO(if (filled) stream.turn[0] = gx, stream.turn[1] = gy, stream.turn[2] = gz;)
    if (filled && stream.watching) follow(&stream, x, y, z, true);
    if (filled ? advance(&stream, x, y, z, &alarm) : falldl_push(&stream, x, y, z, IF_GYRO(gx, gy, gz,) &alarm)) tell(&alarm);
    tell_verdicts();
}

EXPORT("flush") void web_flush(void)
{
    falldl_alarm alarm;
    while (falldl_flush(&stream, &alarm)) tell(&alarm);
    tell_verdicts();
}

EXPORT("signal") int web_signal(void) { return falldl_status(&stream).signal; }
EXPORT("restingG") float web_resting_g(void) { return falldl_status(&stream).resting_g; }
EXPORT("rateHz") float web_rate_hz(void) { return FALLDL_RATE_HZ; }
EXPORT("axes") int web_axes(void) { return FALLDL_AXES; }
EXPORT("isCausal") bool web_is_causal(void) { return IS_CAUSAL; }
EXPORT("threshold") float web_threshold(void) { return threshold; }
EXPORT("setThreshold") void web_set_threshold(float value) { threshold = value; }

/* For the check of an export against ONNX Runtime. */
EXPORT("window") float *web_window(void) { return given_window; }
EXPORT("score") float web_score(void) { return falldl_score(&stream.workspace, given_window); }
