/* Arithmetic shared by exported falldl models. MIT licence.
 *
 * Everything is static, so any number of models link together. The compiler's target picks the kernels.
 *   FALLDL_PORTABLE        define it for plain C on any core, with the same bits
 *   FALLDL_FIXED_POINT     1 or 0: compute the front end in integers; by default, where there is no FPU
 */
#ifndef FALLDL_KERNELS_H
#define FALLDL_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && defined(__thumb__) && !defined(__ARMEB__) && !defined(FALLDL_PORTABLE)
#if defined(__thumb2__) && defined(__ARM_FEATURE_SIMD32)
#define FALLDL_DSP
#if defined(__ARM_FEATURE_MVE)
#define FALLDL_HELIUM
#endif
#elif !defined(__thumb2__) && __ARM_ARCH_PROFILE == 'M'
#define FALLDL_THUMB1
#endif
#endif

#ifndef FALLDL_FIXED_POINT
#if (defined(__arm__) && !defined(__ARM_FP)) || (defined(__riscv) && !defined(__riscv_flen)) || \
    defined(__XTENSA_SOFT_FLOAT__)
#define FALLDL_FIXED_POINT 1
#else
#define FALLDL_FIXED_POINT 0
#endif
#endif

#if defined(__has_attribute)
#if __has_attribute(no_stack_protector)
#define FALLDL_UNGUARDED no_stack_protector
#endif
#endif
#ifndef FALLDL_UNGUARDED /* GCC before 11 */
#define FALLDL_UNGUARDED optimize("no-stack-protector")
#endif

#if defined(__GNUC__)
#define FALLDL_UNUSED __attribute__((unused))
#define FALLDL_SHARED static __attribute__((noinline, unused))
#define FALLDL_COLD __attribute__((cold)) /* compiled for size */
#define FALLDL_INLINE static inline __attribute__((always_inline))
/* A naked function has no frame, so no flag may add code to it. */
#define FALLDL_NAKED \
    static __attribute__((naked, noinline, no_instrument_function, no_profile_instrument_function, FALLDL_UNGUARDED))
#define FALLDL_ALIASED __attribute__((may_alias))
#define FALLDL_FENCE() __atomic_thread_fence(__ATOMIC_ACQ_REL)
#else
#define FALLDL_SHARED static
#define FALLDL_COLD
#define FALLDL_INLINE static inline
#define FALLDL_ALIASED
#define FALLDL_FENCE()
#endif
#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#define FALLDL_UNROLLED _Pragma("GCC unroll 16")
#else
#define FALLDL_UNROLLED
#endif
#define FALLDL_RARE FALLDL_SHARED FALLDL_COLD

/* These live in arrays of other types. A code, from 0 to 255, takes a halfword so that it needs no unpacking. */
typedef uint16_t FALLDL_ALIASED falldl_code;
typedef int32_t FALLDL_ALIASED falldl_sum;
typedef int16_t FALLDL_ALIASED falldl_count;

FALLDL_INLINE int32_t falldl_max(int32_t a, int32_t b) { return a > b ? a : b; }
FALLDL_INLINE int32_t falldl_min(int32_t a, int32_t b) { return a < b ? a : b; }

/* Tests on a float's bits hold under -ffast-math, which lets the compiler assume that nothing is NaN. */
FALLDL_INLINE uint32_t falldl_bits(float value)
{
    union { float value; uint32_t bits; } both = {value};
    return both.bits;
}

/* Whether a value is a number of less than this size. */
FALLDL_INLINE int falldl_within(float value, float bound) { return falldl_bits(value) << 1 < falldl_bits(bound) << 1; }

FALLDL_INLINE int falldl_positive_below(float value, float bound)
{
    return falldl_bits(value) - 1 < falldl_bits(bound) - 1;
}

/* expf to within a few last bits, in a fifth of the flash, and the same on every core. */
FALLDL_RARE float falldl_expf(float value)
{
    if (!falldl_within(value, 87.0f)) value = falldl_bits(value) >> 31 ? -87.0f : 87.0f;
    const int32_t biased = (int32_t)(value * 1.44269504f + 127.5f);
    const float twos = (float)(biased - 127), rest = value - twos * 0.693359375f + twos * 2.12194440e-4f;
    union { uint32_t bits; float value; } power = {(uint32_t)biased << 23};
    float series = 1.0f / 120 + rest * (1.0f / 720);
    series = 0.5f + rest * (1.0f / 6 + rest * (1.0f / 24 + rest * series));
    series = 1.0f + rest * (1.0f + rest * series);
    return series * power.value;
}

/* atanf, likewise. Past 1 it takes the reciprocal, so that one odd polynomial serves. */
FALLDL_SHARED float falldl_atanf(float value)
{
    const int is_large = !falldl_within(value, 1.0f);
    const float r = is_large ? -1.0f / value : value, square = r * r;
    float series = -0.07495314f + square * (0.04258611f + square * (-0.01600413f + square * 0.00283384f));
    series = 0.19992481f + square * (-0.14202552f + square * (0.10636689f + square * series));
    series = r * (1.0f + square * (-0.33333066f + square * series));
    return is_large ? series + (falldl_bits(value) >> 31 ? -1.57079633f : 1.57079633f) : series;
}

FALLDL_INLINE float falldl_floorf(float value)
{
    if (!falldl_within(value, 8388608.0f)) return value;
    const float whole = (float)(int32_t)value;
    return whole > value ? whole - 1.0f : whole;
}

/* A place in a table, held within it. */
FALLDL_INLINE int32_t falldl_index(float place, int32_t size)
{
    return falldl_positive_below(place, (float)size) ? (int32_t)place : 0;
}

/* The high word of a product. */
FALLDL_INLINE int32_t falldl_high_word(int32_t a, int32_t b)
{
#if defined(FALLDL_THUMB1) /* whose multiplier gives only the low word */
    const int32_t a_low = a & 0xFFFF, a_high = a >> 16, b_low = b & 0xFFFF, b_high = b >> 16;
    const int32_t first = a_high * b_low + (int32_t)((uint32_t)a_low * (uint32_t)b_low >> 16);
    const int32_t second = a_low * b_high + (first & 0xFFFF);
    return a_high * b_high + (first >> 16) + (second >> 16);
#else
    return (int32_t)(((int64_t)a * b) >> 32);
#endif
}

FALLDL_INLINE falldl_code falldl_saturate(int32_t code)
{
#if defined(FALLDL_DSP) /* in a loop, GCC misses that this is one instruction */
    __asm__("usat %0, #8, %1" : "=r"(code) : "r"(code));
    return (falldl_code)code;
#else
    return (falldl_code)falldl_min(falldl_max(code, 0), 255);
#endif
}

FALLDL_INLINE falldl_code falldl_rescale(int32_t sum, int32_t multiplier, int32_t offset, int shift)
{
    return falldl_saturate((falldl_high_word(sum, multiplier) + offset) >> shift);
}

/* Rounds to the nearest code. NaN becomes the lowest. */
FALLDL_INLINE falldl_code falldl_quantise(float value, float scale, float zero)
{
    float raised = value / scale + (zero + 0.5f);
#if defined(FALLDL_DSP) && defined(__ARM_FP) /* the conversion saturates by itself, which C cannot say */
    uint32_t code;
    __asm__("vcvt.s32.f32 %1, %1\n vmov %0, %1\n usat %0, #8, %0" : "=r"(code), "+t"(raised));
    return (falldl_code)code;
#else
    return (falldl_code)(raised > 0.0f ? (raised < 255.0f ? (int32_t)raised : 255) : 0);
#endif
}

#if defined(__riscv) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ /* where a load is one instruction, and a cast two */
#define FALLDL_LOW_BYTE(halfword) (*(const signed char *)(halfword))
#else
#define FALLDL_LOW_BYTE(halfword) ((int8_t)*(halfword))
#endif

/* No instruction. It keeps a compiler from starting all of a loop's products at once, and running out of registers. */
#if defined(__GNUC__) && (defined(__riscv) || defined(__thumb2__))
#define FALLDL_SETTLE(a, b) __asm__ volatile("" : : "r"(a), "r"(b) : "memory")
#else
#define FALLDL_SETTLE(a, b) (void)0
#endif

/* Two filters over up to three steps: sums[2 * step] is the low filter's, and the next is for falldl_high. */
FALLDL_INLINE void falldl_dot(uint32_t *sums, const falldl_code *input, const int16_t *weights, int steps,
                              int32_t depth, int32_t pitch, int mixed)
{
    uint32_t a = 0, b = 0, c = 0, d = 0, e = 0, f = 0; /* unsigned, as a mixed sum may wrap */
#define FALLDL_TAP(i)                                                                     \
    {                                                                                     \
        const uint32_t low = (uint32_t)(int32_t)FALLDL_LOW_BYTE(weights + i);             \
        const uint32_t both = (uint32_t)(int32_t)(mixed ? weights[i] : weights[i] >> 8);  \
        a += low * input[i], b += both * input[i];                                        \
        if (steps > 1) c += low * input[pitch + i], d += both * input[pitch + i];         \
        if (steps > 2) e += low * input[2 * pitch + i], f += both * input[2 * pitch + i]; \
        FALLDL_SETTLE(a, b);                                                              \
        if (steps > 1) FALLDL_SETTLE(c, d);                                               \
        if (steps > 2) FALLDL_SETTLE(e, f);                                               \
    }
    const int32_t taps = depth % 4 ? 2 : 4;
    for (const int16_t *end = weights + depth; weights != end; weights += taps, input += taps) {
        FALLDL_TAP(0)
        FALLDL_TAP(1)
        if (taps == 2) continue;
        FALLDL_TAP(2)
        FALLDL_TAP(3)
    }
#undef FALLDL_TAP
    sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d, sums[4] = e, sums[5] = f;
}

/* The high filter's sum. With mixed weights, sums[1] is 256 times that plus the low filter's. */
FALLDL_INLINE int32_t falldl_high(const uint32_t *sums, int mixed)
{
    return mixed ? (int32_t)(sums[1] - sums[0]) >> 8 : (int32_t)sums[1];
}

/* Fills an even number of halfwords. */
FALLDL_SHARED void falldl_fill(falldl_code *codes, int32_t count, int32_t code)
{
    falldl_sum *word = (falldl_sum *)(void *)codes, *const end = word + count / 2;
    do *word++ = code * 0x10001;
    while (word != end);
}

FALLDL_SHARED void falldl_map(falldl_code *codes, int32_t count, const uint8_t *activation)
{
    for (const falldl_code *end = codes + count; codes != end; ++codes) *codes = activation[*codes];
}

/* Fixed point, for front ends on cores without an FPU. The exporter has checked that nothing overflows. */
#define FALLDL_FRACTION_BITS 19

FALLDL_INLINE int32_t falldl_to_fixed(float value)
{
    const uint32_t bits = falldl_bits(value), shift = 127 + 31 - FALLDL_FRACTION_BITS - (bits << 1 >> 24);
    const int32_t size = shift < 32 ? (int32_t)((bits << 8 | 0x80000000u) >> shift) : 0;
    return bits >> 31 ? -size : size;
}

FALLDL_INLINE int32_t falldl_times(int32_t a, int32_t b)
{
    const uint32_t high = (uint32_t)falldl_high_word(a, b), low = (uint32_t)a * (uint32_t)b;
    return (int32_t)(high << (32 - FALLDL_FRACTION_BITS) | low >> FALLDL_FRACTION_BITS);
}

/* Long division by a positive number. */
FALLDL_SHARED int32_t falldl_over(int32_t a, int32_t b)
{
    const uint32_t size = (uint32_t)(a < 0 ? -a : a), divisor = (uint32_t)b;
    uint32_t quotient = size / divisor, rest = size % divisor;
    for (int bit = FALLDL_FRACTION_BITS; bit; --bit) {
        quotient <<= 1, rest <<= 1;
        if (rest >= divisor) rest -= divisor, ++quotient;
    }
    return a < 0 ? -(int32_t)quotient : (int32_t)quotient;
}

/* A square root, digit by digit. */
FALLDL_SHARED int32_t falldl_root(int32_t a)
{
    uint32_t digits = (uint32_t)a << 1, rest = 0, trial = 1; /* the trial is four times the root so far, plus one */
    int bit = (31 + FALLDL_FRACTION_BITS) / 2;
    if (!(digits >> 24)) digits <<= 8, bit -= 4; /* most squares are small, and leading zeros change nothing */
    for (; bit; --bit, digits <<= 2) {
        rest = rest << 2 | digits >> 30;
        if (rest >= trial) rest -= trial, trial += 2;
        trial = 2 * trial - 1;
    }
    return (int32_t)(trial >> 2);
}

#endif
