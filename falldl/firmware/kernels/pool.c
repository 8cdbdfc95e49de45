/* Max-pooling on its own, for windows that overlap or are long. It takes several channels at once. */
#if defined(FALLDL_HELIUM)
#include <arm_mve.h>
#endif

FALLDL_INLINE uint32_t larger_codes(uint32_t a, uint32_t b)
{
#if defined(FALLDL_DSP)
    __asm__("uqsub16 %0, %0, %1" : "+r"(a) : "r"(b));
    return a + b;
#else
    const uint32_t is_larger = ((a | 0x01000100u) - b) & 0x01000100u;
    return b ^ ((a ^ b) & (is_larger - (is_larger >> 8)));
#endif
}

FALLDL_SHARED void max_pool(falldl_code *output, const falldl_code *input, int32_t width, int32_t length, int32_t size,
                            int32_t stride, int32_t pad, int32_t outputs)
{
    for (int32_t from = -pad; outputs--; from += stride, output += width) {
        const falldl_code *first = input + falldl_max(from, 0) * width;
        const falldl_code *const last = input + (falldl_min(from + size, length) - 1) * width;
#if defined(FALLDL_HELIUM)
        for (int32_t channel = 0; channel < width; channel += 8) {
            uint16x8_t best = vldrhq_u16(last + channel);
            for (const falldl_code *at = first; at != last; at += width) best = vmaxq_u16(best, vldrhq_u16(at + channel));
            vstrhq_p_u16(output + channel, vmovlbq_u8(vreinterpretq_u8_u16(best)),
                         vctp16q((uint32_t)(width - channel)));
        }
#else
        const falldl_sum *column = (const falldl_sum *)(const void *)first, *end = column + (last - first) / 2;
        for (int32_t word = 0; word < width / 2; ++word, ++column, ++end) {
            uint32_t best = (uint32_t)*end;
            for (const falldl_sum *at = column; at != end; at += width / 2) best = larger_codes(best, (uint32_t)*at);
            ((falldl_sum *)(void *)output)[word] = (int32_t)(best & 0x00FF00FFu); /* a spare channel holds anything */
        }
#endif
    }
}
