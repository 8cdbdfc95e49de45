/* Integer kernels for exported falldl models. MIT licence.
 *
 * Everything is static, so any number of models link together. On a core with the DSP extension
 * (Cortex-M4, M7, M33) the dot products use SMLAD; define FALLDL_PORTABLE for plain C.
 * Both give the same bits.
 *
 * Activations are int8, time-major: all channels of one instant lie together, so the input of one
 * convolution step is a contiguous run. Weights come in groups of four filters, interleaved in runs
 * of four bytes, and padded with zeros to whole groups and runs.
 */
#ifndef FALLDL_KERNELS_H
#define FALLDL_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define FALLDL_ALIGNED __attribute__((aligned(4)))
#define FALLDL_SHARED static __attribute__((noinline, unused))
#define FALLDL_INLINE static inline __attribute__((always_inline))
#else
#define FALLDL_ALIGNED
#define FALLDL_SHARED static
#define FALLDL_INLINE static inline
#endif

typedef struct {
    const int8_t *weights;
    const int32_t *bias;       /* with the input's zero point folded in */
    const int32_t *multiplier; /* a filter's scale is multiplier / 2^(32 + shift) */
    const uint8_t *shift;
    const int8_t *activation; /* a table indexed by value + 128, or NULL */
    int32_t filters, depth;   /* depth: input bytes of one step, rounded up to four */
    int32_t step, steps;      /* input bytes between steps, and their number */
    int32_t pool, pool_stride, pool_pad, outputs;
    int32_t zero_point;
} falldl_conv_layer;

typedef struct {
    int32_t a, b, c, d;
} falldl_sums;

#if defined(__ARM_FEATURE_DSP) && defined(__GNUC__) && !defined(__ARMEB__) && !defined(FALLDL_PORTABLE)

#define FALLDL_FILTER(sum, word)                   \
    "sxtb16 %[half], %[" word "]\n"                \
    "smlad %[" sum "], %[half], %[even], %[" sum "]\n" \
    "sxtb16 %[half], %[" word "], ror #8\n"        \
    "smlad %[" sum "], %[half], %[odd], %[" sum "]\n"

/* 16 products in 23 instructions. In assembly, because compilers spill these twelve registers. */
FALLDL_INLINE falldl_sums falldl_dot4(const int8_t *input, const int8_t *weights, int32_t depth, falldl_sums sums)
{
    const int8_t *end = input + depth;
    int32_t even, odd, half, first, second;
    __asm__("1: ldr %[odd], [%[input]], #4\n"
            "sxtb16 %[even], %[odd]\n"
            "sxtb16 %[odd], %[odd], ror #8\n"
            "ldrd %[first], %[second], [%[weights]], #8\n"
            FALLDL_FILTER("a", "first") FALLDL_FILTER("b", "second")
            "ldrd %[first], %[second], [%[weights]], #8\n"
            FALLDL_FILTER("c", "first") FALLDL_FILTER("d", "second")
            "cmp %[input], %[end]\n"
            "bne 1b\n"
            : [a] "+&r"(sums.a), [b] "+&r"(sums.b), [c] "+&r"(sums.c), [d] "+&r"(sums.d), [input] "+&r"(input),
              [weights] "+&r"(weights), [even] "=&r"(even), [odd] "=&r"(odd), [half] "=&r"(half),
              [first] "=&r"(first), [second] "=&r"(second)
            : [end] "r"(end)
            : "cc", "memory");
    return sums;
}

#else

FALLDL_INLINE falldl_sums falldl_dot4(const int8_t *input, const int8_t *weights, int32_t depth, falldl_sums sums)
{
    for (const int8_t *end = input + depth; input != end; input += 4, weights += 16) {
        const int32_t w = input[0], x = input[1], y = input[2], z = input[3];
        sums.a += w * weights[0] + x * weights[1] + y * weights[2] + z * weights[3];
        sums.b += w * weights[4] + x * weights[5] + y * weights[6] + z * weights[7];
        sums.c += w * weights[8] + x * weights[9] + y * weights[10] + z * weights[11];
        sums.d += w * weights[12] + x * weights[13] + y * weights[14] + z * weights[15];
    }
    return sums;
}

#endif

FALLDL_INLINE int32_t falldl_max(int32_t a, int32_t b) { return a > b ? a : b; }
FALLDL_INLINE int32_t falldl_min(int32_t a, int32_t b) { return a < b ? a : b; }

/* Rounds to the nearest code. NaN becomes the lowest. */
FALLDL_INLINE int8_t falldl_quantise(float value, float scale, float zero_point)
{
    const float raised = value / scale + (zero_point + 128.5f);
    return (int8_t)((raised > 0.0f ? (raised < 255.0f ? (int32_t)raised : 255) : 0) - 128);
}

FALLDL_INLINE int8_t falldl_requantise(const falldl_conv_layer *layer, int32_t filter, int32_t sum)
{
    const int32_t high = (int32_t)(((int64_t)sum * layer->multiplier[filter]) >> 32);
    const int32_t rounded = ((high >> (layer->shift[filter] - 1)) + 1) >> 1;
    const int32_t code = falldl_min(falldl_max(rounded + layer->zero_point, -128), 127);
    return layer->activation ? layer->activation[code + 128] : (int8_t)code;
}

/* Convolution, max-pooling and activation. The sums are pooled first, so that few need rescaling. */
FALLDL_SHARED void falldl_conv(const falldl_conv_layer *layer, const int8_t *input, int8_t *output)
{
    const int32_t filters = layer->filters, depth = layer->depth, step = layer->step;
    for (int32_t place = 0; place < layer->outputs; ++place, output += filters) {
        const int32_t from = place * layer->pool_stride - layer->pool_pad;
        const int8_t *first = input + falldl_max(from, 0) * step;
        const int8_t *last = input + (falldl_min(from + layer->pool, layer->steps) - 1) * step;
        for (int32_t filter = 0; filter < filters; filter += 4) {
            const int8_t *weights = layer->weights + filter * depth;
            const int32_t *bias = layer->bias + filter;
            const falldl_sums zeros = {0, 0, 0, 0};
            falldl_sums best = falldl_dot4(first, weights, depth, zeros);
            for (const int8_t *at = first; at != last;) {
                const falldl_sums sums = falldl_dot4(at += step, weights, depth, zeros);
                best.a = falldl_max(best.a, sums.a);
                best.b = falldl_max(best.b, sums.b);
                best.c = falldl_max(best.c, sums.c);
                best.d = falldl_max(best.d, sums.d);
            }
            output[filter] = falldl_requantise(layer, filter, best.a + bias[0]);
            if (filter + 1 < filters) output[filter + 1] = falldl_requantise(layer, filter + 1, best.b + bias[1]);
            if (filter + 2 < filters) output[filter + 2] = falldl_requantise(layer, filter + 2, best.c + bias[2]);
            if (filter + 3 < filters) output[filter + 3] = falldl_requantise(layer, filter + 3, best.d + bias[3]);
        }
    }
}

/* Max-pooling on its own, for windows that overlap: fused, they would repeat the convolution. */
FALLDL_SHARED void falldl_pool(const int8_t *input, int8_t *output, int32_t channels, int32_t length, int32_t size,
                               int32_t stride, int32_t pad, int32_t outputs)
{
    for (int32_t from = -pad; outputs--; from += stride) {
        const int32_t first = falldl_max(from, 0) * channels, end = falldl_min(from + size, length) * channels;
        for (int32_t channel = 0; channel < channels; ++channel) {
            int32_t best = -128;
            for (int32_t at = first + channel; at < end; at += channels) best = falldl_max(best, input[at]);
            *output++ = (int8_t)best;
        }
    }
}

/* A dense layer with float outputs. */
FALLDL_SHARED void falldl_dense(const int8_t *weights, const int32_t *bias, const float *scale, int32_t filters,
                                int32_t depth, const int8_t *input, float *output)
{
    for (int32_t filter = 0; filter < filters; filter += 4) {
        const falldl_sums start = {bias[filter], bias[filter + 1], bias[filter + 2], bias[filter + 3]};
        const falldl_sums sums = falldl_dot4(input, weights + filter * depth, depth, start);
        const int32_t each[4] = {sums.a, sums.b, sums.c, sums.d};
        for (int32_t i = 0; i < 4 && filter + i < filters; ++i) output[filter + i] = (float)each[i] * scale[filter + i];
    }
}

#endif
