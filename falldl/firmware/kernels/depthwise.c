/* A depthwise convolution. Each layer has a copy, in which the sizes are constants and the taps stay in registers.
 * Its tables have a column for each channel, and are a multiple of eight wide. */
#if defined(FALLDL_HELIUM)
#include <arm_mve.h>

FALLDL_INLINE int32x4_t rescale_four(int32x4_t sums, int32x4_t multipliers, int32_t offset, int shift)
{
    return vshlq_r_s32(vaddq_n_s32(vmulhq_s32(sums, multipliers), offset), -shift);
}
#endif

FALLDL_INLINE void depthwise(falldl_code *output, const falldl_code *input, const int8_t *weights, const int32_t *biases,
                             const int32_t *multipliers, int32_t width, int32_t steps, int32_t taps, int32_t stride,
                             int32_t dilation, int32_t offset, int shift)
{
    const int32_t columns = (width + 7) / 8 * 8;
#if defined(FALLDL_HELIUM)
    for (int32_t channel = 0; channel < width; channel += 8) {
        const mve_pred16_t present = vctp16q((uint32_t)(width - channel));
        const int32x4x2_t bias = vld2q_s32(biases + channel), multiplier = vld2q_s32(multipliers + channel);
        const int16_t *from = (const int16_t *)input + channel;
        falldl_code *to = output + channel;
        for (int32_t left = steps; left; --left, from += stride * width, to += width) {
            int32x4_t even = bias.val[0], odd = bias.val[1];
            FALLDL_UNROLLED
            for (int32_t tap = 0; tap < taps; tap += 2) { /* a pair of products fits 16 bits, as weights have 7 */
                const int16_t *const codes = from + tap * dilation * width;
                const int8_t *const own = weights + tap * columns + channel;
                int16x8_t sum = vmulq_s16(vldrhq_s16(codes), vldrbq_s16(own));
                if (tap + 1 < taps)
                    sum = vaddq_s16(sum, vmulq_s16(vldrhq_s16(codes + dilation * width), vldrbq_s16(own + columns)));
                even = vaddq_s32(even, vmovlbq_s16(sum)), odd = vaddq_s32(odd, vmovltq_s16(sum));
            }
            uint16x8_t codes = vqmovunbq_s32(vuninitializedq_u16(), rescale_four(even, multiplier.val[0], offset, shift));
            codes = vqmovuntq_s32(codes, rescale_four(odd, multiplier.val[1], offset, shift));
            codes = vminq_u16(codes, vdupq_n_u16(255));
            if (width % 8) vstrhq_p_u16(to, codes, present);
            else vstrhq_u16(to, codes);
        }
    }
#else
    for (int32_t channel = 0; channel < width; ++channel) {
        const int32_t bias = biases[channel], multiplier = multipliers[channel];
        int32_t held[8] = {0};
        FALLDL_UNROLLED
        for (int32_t tap = 0; tap < falldl_min(taps, 8); ++tap) held[tap] = weights[tap * columns + channel];
        const falldl_code *from = input + channel;
        for (falldl_code *to = output + channel, *const end = to + steps * width; to != end; to += width) {
            int32_t sum = bias;
            FALLDL_UNROLLED
            for (int32_t tap = 0; tap < taps; ++tap)
                sum += from[tap * dilation * width] * (tap < 8 ? held[tap % 8] : weights[tap * columns + channel]);
            *to = falldl_rescale(sum, multiplier, offset, shift);
            from += stride * width;
        }
    }
#endif
}
