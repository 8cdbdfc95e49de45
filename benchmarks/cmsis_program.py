"""An int8 graph as calls of CMSIS-NN, for cmsis_nn.py. Each call is counted alone, in every form that could serve."""

from dataclasses import dataclass, replace

import numpy as np

from falldl.firmware.program import array_definition, real
from falldl.graphs import moves
from falldl.graphs.graph import Unsupported, require, zero_code
from falldl.runtime.model import INPUT

FRAME = r"""
#include <math.h>
#include <string.h>
#include "arm_nnfunctions.h"
#include "board.h"
static int8_t scratch[65536] __attribute__((aligned(16))), first[65536];
static const cmsis_nn_context context = {scratch, sizeof scratch};
static inline int8_t code(float value) { return __builtin_arm_usat((int32_t)(value + 128.5f), 8) - 128; }
#define COUNT(name, ...) { board_start_counting(); __VA_ARGS__; board_report(name, board_instructions()); }
/* Another form counts only if it succeeds, and gives the same output. */
#define OR(name, output, call) { memcpy(first, output, sizeof output); memset(output, 0, sizeof output); \
    board_start_counting(); const int failed = call; const uint32_t cost = board_instructions(); \
    if (!failed && !memcmp(first, output, sizeof output)) board_report(name, cost); \
    memcpy(output, first, sizeof output); }
%s
int main(void) {
%s
    uint32_t bits;
    memcpy(&bits, score, 4);
    board_report("score", bits);
    return 0;
}
"""
FULL_RANGE = "{-128, 127}"
GEOMETRY = {"strides": 1, "pads": 0, "dilations": 1}
DEPTHWISE = ("arm_depthwise_conv_s8", "arm_depthwise_conv_wrapper_s8")


def fixed(scale):
    fraction, shift = np.frexp(np.asarray(scale, float))
    return np.rint(fraction * 2**31).clip(0, 2**31 - 1).astype(np.int32), shift.astype(np.int32)


def pair(scale):
    return "{}, {}".format(*fixed(scale))


@dataclass
class Sequence:
    """(steps, width) codes in an array. `places` says where each element of the graph's tensor lies."""

    array: str
    places: np.ndarray
    width: int
    scale: float
    zero: int


class Peer:
    """`spare` channels of zeros join the window's, since some kernels want a multiple of four."""

    def __init__(self, graph, window, spare):
        self.graph, self.spare, self.lines = graph, spare, []
        self.definitions = [array_definition("window", window), "static float score[1];"]
        known = [name.removeprefix("on_") for name in dir(self) if name.startswith("on_")]
        graph.translate([*known, *moves.MOVES], self.translate, np.arange(window.size).reshape(graph.shapes[INPUT]))
        self.text = FRAME % ("\n".join(self.definitions), "\n".join(self.lines))

    def translate(self, node, inputs):
        self.shape, source = self.graph.shapes[node.output], inputs[0]
        if node.operator not in moves.MOVES:
            return getattr(self, f"on_{node.operator}")(*inputs, **node.options)
        if isinstance(source, str):
            return source
        places = moves.moved(node.operator, self.shape, getattr(source, "places", source), *inputs[1:], **node.options)
        return places if isinstance(source, np.ndarray) else replace(source, places=places)

    def table(self, values):
        name = f"table{len(self.definitions)}"
        self.definitions.append(f"__attribute__((aligned(16))) {array_definition(name, np.asarray(values))}")
        return name

    def sequence(self, channels, steps, scale, zero, spare=0):
        name, width = f"tensor{len(self.definitions)}", channels + spare
        self.definitions.append(f"static int8_t {name}[{width * steps}] __attribute__((aligned(16)));")
        return Sequence(name, np.add.outer(np.arange(channels), width * np.arange(steps))[None], width, scale, zero)

    def count(self, call, output=None, others=()):
        name = f'"call{len(self.lines)}"'
        self.lines.append(f"COUNT({name}, {call})" + "".join(f"\nOR({name}, {output}, ({other}))" for other in others))

    def on_QuantizeLinear(self, value, scale, zero_point):
        step, zero = scale.item(), zero_code(zero_point) - 128
        if callable(value):
            return value(step, zero)
        if isinstance(value, Sequence):
            require((value.scale, value.zero) == (step, zero))
            return value
        is_framed = self.shape[1] == 1 < self.shape[0]
        rows = value[:, 0] if is_framed else value[0].T
        output = self.sequence(*rows.shape[::-1], step, zero, 0 if is_framed else self.spare)
        channels, length = self.graph.shapes[INPUT][1:]
        steps, start = rows.size // channels, rows.min()
        stores = "".join(
            f"{output.array}[t * {channels + output.width - rows.shape[1]} + {c}] = "
            f"code(window[{c * length + start} + t] * {real(1 / step)} + {real(zero)});"
            for c in range(channels)
        )
        self.count(f"for (int t = 0; t < {steps}; ++t) {{ {stores} }}")
        return output

    def on_DequantizeLinear(self, value, scale, zero_point=None, axis=0):
        return value if isinstance(value, Sequence) else (value, scale)

    def on_Cast(self, codes, to):
        return codes

    def on_Mul(self, codes, scale):
        return codes * scale

    def on_Conv(self, source, weights, bias=None, **options):
        (codes, scales), (_, filters, steps) = weights, self.shape
        length, taps, groups = source.places.shape[2], codes.shape[2], options.get("group", 1)
        is_depthwise = groups == filters > 1
        require(groups == 1 or is_depthwise)
        padded = np.pad(codes, [(0, 0), (0, 0 if is_depthwise else source.width - codes.shape[1]), (0, 0)])
        kernel = self.table(codes[:, 0].T if is_depthwise else padded.swapaxes(1, 2))
        biases = self.table(bias[0] if bias else np.zeros(filters, np.int32))

        def write(scale, zero):
            output = self.sequence(filters, steps, scale, zero)
            rescaling = ", ".join(f"(int32_t *){self.table(part)}" for part in fixed(source.scale * scales / scale))

            def call(function, is_upright):
                def tile(size, other):
                    return f"{{{other}, {size}}}" if is_upright else f"{{{size}, {other}}}"

                def dims(count, size, channels):
                    height, width = (size, 1) if is_upright else (1, size)
                    return f"&(cmsis_nn_dims){{{count}, {height}, {width}, {channels}}}"

                geometry = (tile(options.get(key, [usual])[0], usual) for key, usual in GEOMETRY.items())
                kind, multiplier = ("dw_conv", "1, ") if is_depthwise else ("conv", "")
                return (
                    f"{function}(&context, &(cmsis_nn_{kind}_params){{{-source.zero}, {zero}, {multiplier}"
                    f"{', '.join(geometry)}, {FULL_RANGE}}}, &(cmsis_nn_per_channel_quant_params){{{rescaling}}}, "
                    f"{dims(1, length, source.width)}, {source.array}, "
                    f"{dims(1 if is_depthwise else filters, taps, source.width)}, {kernel}, {dims(1, 1, filters)}, "
                    f"{biases}, {'NULL, ' * (function == 'arm_convolve_s8')}{dims(1, steps, filters)}, {output.array})"
                )

            functions = DEPTHWISE if is_depthwise else ("arm_convolve_s8", "arm_convolve_wrapper_s8")
            calls = [call(function, is_upright) for function in functions for is_upright in (False, True)]
            self.count(calls[0], output.array, calls[1:])
            return output

        return write

    def on_Add(self, a, b):
        _, channels, steps = self.shape

        def write(scale, zero):
            output, twice = self.sequence(channels, steps, scale, zero), 2 * max(a.scale, b.scale)
            self.count(
                f"arm_elementwise_add_s8({a.array}, {b.array}, {-a.zero}, {pair(a.scale / twice)}, {-b.zero}, "
                f"{pair(b.scale / twice)}, 20, {output.array}, {zero}, {pair(twice / 2**20 / scale)}, -128, 127, "
                f"{channels * steps})"
            )
            return output

        return write

    def pool(self, source, length, steps, size, stride, pad):
        output = self.sequence(source.width, steps, source.scale, source.zero)
        self.count(
            f"arm_max_pool_s8(&context, &(cmsis_nn_pool_params){{{{{stride}, 1}}, {{{pad}, 0}}, {FULL_RANGE}}}, "
            f"&(cmsis_nn_dims){{1, 1, {length}, {source.width}}}, {source.array}, &(cmsis_nn_dims){{1, 1, {size}, 1}}, "
            f"&(cmsis_nn_dims){{1, 1, {steps}, {source.width}}}, {output.array})"
        )
        return output

    def on_MaxPool(self, source, kernel_shape, strides, pads, **usual):
        return self.pool(source, source.places.shape[2], self.shape[2], kernel_shape[0], strides[0], pads[0])

    def on_ReduceMax(self, source, axes, keepdims):
        length = source.places.shape[axes[0]]
        output = self.pool(source, length, 1, length, 1, 0)
        output.places = output.places.reshape(self.shape)
        return output

    def on_Concat(self, *parts, axis):
        (_, channels, steps), start = self.shape, 0
        output = self.sequence(channels, steps, parts[0].scale, parts[0].zero)
        for part in parts:
            given = f"{part.array}, {part.width}, {steps}, 1, 1"
            self.count(f"arm_concatenation_s8_x({given}, {output.array}, {channels}, {start})")
            start += part.width
        return output

    def on_LSTM(self, source, from_input, from_state, biases, hidden_size):
        steps, output, gates = self.shape[0], self.sequence(hidden_size, self.shape[0], 1 / 127, 0), []
        for gate, activation in ((2, "SIGMOID"), (0, "SIGMOID"), (3, "TANH"), (1, "SIGMOID")):
            rows, sides = slice(gate * hidden_size, (gate + 1) * hidden_size), []
            bias = biases.reshape(2, -1).sum(0)[rows]
            for weights, given, added in ((from_input[0, rows], source, bias), (from_state[0, rows], output, 0)):
                step = np.abs(weights).max() / 127
                codes, unit = np.rint(weights / step).astype(np.int8), step * given.scale
                effective = np.rint(added / unit - given.zero * codes.sum(1)).astype(np.int32)
                sides.append(f"{pair(unit * 2**12)}, {self.table(codes)}, {self.table(effective)}")
            gates.append(f"{{{', '.join(sides)}, NULL, ARM_{activation}}}")
        self.definitions.append(f"static int16_t states[3][{hidden_size}] __attribute__((aligned(16)));")
        self.count(
            f"arm_lstm_unidirectional_s8({source.array}, {output.array}, &(cmsis_nn_lstm_params){{1, 1, {steps}, "
            f"{from_input.shape[2]}, {hidden_size}, {-source.zero}, {pair(2**-15)}, {pair(2**-19)}, 32767, -11, "
            f"{pair(127 * 2**-30)}, 0, {', '.join(gates)}}}, "
            "&(cmsis_nn_lstm_context){states[0], states[1], states[2]})"
        )
        output.places = output.places[0].T.reshape(self.shape)
        return output

    def on_Gemm(self, source, weights, bias, **usual):
        """One logit, as a plain loop of integers."""
        if self.shape != (1, 1):
            raise Unsupported
        if isinstance(weights, tuple):
            weights, bias = (codes * scale for codes, scale in (weights, bias))
        step, row = np.abs(weights).max() / 127, np.zeros(source.places.size)
        row[source.places.ravel()] = np.rint(weights / step)
        offset = bias.item() - source.zero * row.sum() * step * source.scale
        self.count(
            f"int32_t sum = 0; for (int i = 0; i < {row.size}; ++i) sum += {source.array}[i] * "
            f"{self.table(row.astype(np.int8))}[i]; score[0] = sum * {real(step * source.scale)} + {real(offset)}"
        )
        return "score"

    def on_Sigmoid(self, score):
        self.count("score[0] = 1 / (1 + expf(-score[0]))")
        return score
