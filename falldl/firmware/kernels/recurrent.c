/* One step of an LSTM or a GRU, once its two products are summed. A gate's input has 12 bits of fraction, its output
 * and a cell 15, and the state 12, above a zero of 4096. Each unit's gates lie side by side, in ONNX's order. */
FALLDL_SHARED void start_state(falldl_code *state, falldl_sum *cell, int32_t units)
{
    while (units--) *state++ = 4096, *cell++ = 0;
}

FALLDL_INLINE int32_t sigmoid(int32_t value)
{
#if defined(FALLDL_DSP)
    __asm__("ssat %0, #17, %1" : "=r"(value) : "r"(value));
#else
    value = falldl_min(falldl_max(value, -65536), 65535);
#endif
    const uint16_t *const entry = sigmoid_table + 256 + (value >> 8);
    return entry[0] + ((entry[1] - entry[0]) * (value & 255) >> 8);
}

/* Its input is doubled already. */
FALLDL_INLINE int32_t tanh_of_half(int32_t value) { return 2 * sigmoid(value) - 32768; }

FALLDL_INLINE int32_t gate(const falldl_sum *from_input, const falldl_sum *from_state, const int32_t *multipliers, int at)
{
    const int64_t sum = (int64_t)from_input[at] * multipliers[2 * at] + (int64_t)from_state[at] * multipliers[2 * at + 1];
    return (int32_t)(sum >> 20);
}

FALLDL_SHARED void lstm_step(falldl_code *state, falldl_sum *cell, const falldl_sum *from_input,
                             const falldl_sum *from_state, const int32_t *multipliers, int32_t units)
{
    for (const falldl_code *end = state + units; state != end; from_input += 4, from_state += 4, multipliers += 8) {
        const int32_t opening = sigmoid(gate(from_input, from_state, multipliers, 0));
        const int32_t added = opening * tanh_of_half(gate(from_input, from_state, multipliers, 3));
        const int32_t keeping = sigmoid(gate(from_input, from_state, multipliers, 2));
        const int32_t now = (int32_t)(((int64_t)keeping * *cell + added) >> 15);
        *cell++ = now;
        const int32_t shown = sigmoid(gate(from_input, from_state, multipliers, 1)) * tanh_of_half(now >> 2);
        *state++ = (falldl_code)(((uint32_t)shown + (1u << 30) + (1u << 17)) >> 18);
    }
}

/* Its cell is its state, at full precision. */
FALLDL_SHARED void gru_step(falldl_code *state, falldl_sum *cell, const falldl_sum *from_input,
                            const falldl_sum *from_state, const int32_t *multipliers, int32_t units)
{
    for (const falldl_code *end = state + units; state != end; from_input += 3, from_state += 3, multipliers += 6) {
        const int32_t reset = sigmoid(gate(from_input, from_state, multipliers, 1));
        const int32_t recalled = (int32_t)((int64_t)from_state[2] * reset >> 15);
        const int64_t sum = (int64_t)from_input[2] * multipliers[4] + (int64_t)recalled * multipliers[5];
        const int32_t fresh = tanh_of_half((int32_t)(sum >> 20));
        const int32_t keeping = sigmoid(gate(from_input, from_state, multipliers, 0));
        const int32_t now = fresh + (((*cell - fresh) >> 1) * keeping >> 14);
        *cell++ = now;
        *state++ = (falldl_code)((now + 32768 + 4) >> 3);
    }
}
