"""Seeded random networks through every export. The compiler and the writer know operators, and none of these."""

import numpy as np
import onnx
import pytest
import torch
from torch import nn

import falldl
from falldl.firmware.sources import generate, simulated_windows
from falldl.firmware.targets import TARGETS
from falldl.graphs.probing import float_layers, int8_share
from falldl.graphs.quantising import quantise
from falldl.graphs.tracing import to_onnx
from falldl.litert.interpreter import LiteModel, has_litert
from falldl.litert.writer import to_litert
from falldl.models.networks.wrapping import as_detector
from falldl.runtime.model import ExportedModel
from falldl.runtime.provenance import Provenance
from tests.firmware.architectures import Do, network
from tests.firmware.helpers import SANITIZERS, THOROUGH, cases, host_scores, needs_cc, score_on_board, untrained

pytestmark = [needs_cc, pytest.mark.filterwarnings("ignore:Using padding='same'")]
SPEC = falldl.WindowSpec(1, 20)
WINDOWS = simulated_windows(SPEC, subjects=1)
WITHOUT_FPU = ("cortex-m0", "rv32imc")
ZOO = {"tcn": 1.3, "gru": 2, "resnet": 1.3, "inception": 1.3, "separable": 3, "lstm": 2, "cnn_lstm": 2}


def forms(make, in_float=(), **settings):
    """A network whose norms have seen the windows, with its float and int8 graphs."""
    torch.manual_seed(0)
    detector = as_detector(make)(settings, SPEC)
    for layer in detector.modules():
        layer.momentum = 1.0
    detector.train()(torch.from_numpy(WINDOWS))
    graph = to_onnx(detector.eval(), Provenance())
    return detector, *(ExportedModel(one.SerializeToString()) for one in (graph, quantise(graph, WINDOWS, in_float)))


def assert_follows_onnx_runtime(detector, small, targets=()):
    """Most windows score the same to the last digits; a rounding that goes the other way moves the rest.

    A recurrent state has 13 bits. So there, as for every window, the C must be nearer to int8 than that is to float.
    """
    expected, sources = small.score(WINDOWS), generate(small)
    rounding = np.abs(expected - detector.score(WINDOWS)).max() + 1e-6
    found = host_scores(sources, WINDOWS, False, SANITIZERS if THOROUGH else ["-O0"])
    is_recurrent = any(isinstance(layer, nn.RNNBase) for layer in detector.modules())
    assert np.abs(found - expected).max() < rounding
    assert np.median(np.abs(found - expected)) < (rounding / 4 if is_recurrent else 1e-5)
    if has_litert():
        gaps = np.abs(LiteModel(to_litert(small)).score(WINDOWS) - expected)
        assert gaps.max() < rounding and np.median(gaps) < 1e-5
    for target in targets:
        plain = host_scores(sources, WINDOWS, True, ["-O0"]) if target in WITHOUT_FPU else found
        assert score_on_board(target, sources, WINDOWS[::6])[0] == pytest.approx(plain[::6], abs=1e-6), target


@pytest.mark.parametrize("seed", cases(range(6), range(6, 50)))
def test_a_random_network_scores_alike_in_every_form(seed):
    detector, exact, small = forms(network, seed=seed)
    assert exact.score(WINDOWS) == pytest.approx(detector.score(WINDOWS), abs=2e-4)
    assert not {"Shape", "If", "Constant"} & {node.op_type for node in onnx.load_from_string(small.content).graph.node}
    assert_follows_onnx_runtime(detector, small, [list(TARGETS)[seed % len(TARGETS)]] * THOROUGH)


@pytest.mark.parametrize("name", cases(list(ZOO)[:2], [*list(ZOO)[2:], "transformer"]))
def test_the_zoo_keeps_its_budget_and_its_bits_on_every_core(name):
    model = untrained(name, 2.5, 25)
    sources, windows = generate(model), simulated_windows(model.spec, subjects=1)[::6]
    for target in TARGETS if THOROUGH else ["cortex-m4"]:
        scores, instructions = score_on_board(target, sources, windows)
        assert scores.tolist() == host_scores(sources, windows, target in WITHOUT_FPU, ["-O0"]).tolist(), target
        assert target != "cortex-m4" or 0.75 < instructions / model.metadata.macs <= ZOO.get(name, 6)
    assert int8_share(onnx.load_from_string(model.content)) == 1


RARER = {
    "cumsum": lambda x, _: 0.2 * x.cumsum(2),
    "nearest": lambda x, _: nn.functional.interpolate(x, scale_factor=2),
    "linear": lambda x, _: nn.functional.interpolate(x, size=13, mode="linear"),
    "linear to the corners": lambda x, _: nn.functional.interpolate(x, size=31, mode="linear", align_corners=True),
    "signed root": lambda x, _: x.sign() * x.abs() ** 0.3,
    "generalised mean": lambda x, _: (x.clamp(min=1e-6) ** 3).mean(2) ** (1 / 3),
    "einsum that pools": lambda x, dense: torch.einsum("bt,bct->bc", dense(x.mT)[:, :, 0].softmax(1), x),
    "einsum with weights": lambda x, dense: torch.einsum("bct,dc->bdt", x, dense.weight),
    "einsum of attention": lambda x, _: torch.einsum("bhcq,bhck->bhqk", *[x.unflatten(1, (2, 2))] * 2).amax(3),
}


@pytest.mark.parametrize("name", cases(["einsum that pools"], [name for name in RARER if name != "einsum that pools"]))
def test_rarer_operators_score_alike_in_every_form(name):
    def make(channels, samples):
        layers = nn.Sequential(nn.Conv1d(channels, 4, 3, 2), Do(RARER[name], nn.Linear(4, 2)), nn.Flatten())
        return layers.append(nn.Linear(layers(torch.zeros(1, channels, samples)).shape[1], 1))

    detector, exact, small = forms(make)
    assert exact.score(WINDOWS) == pytest.approx(detector.score(WINDOWS), abs=2e-4)
    assert_follows_onnx_runtime(detector, small)


def test_a_layer_that_is_kept_in_float_is_compiled_too():
    def make(channels, samples):
        grouped = nn.Conv1d(4, 6, 3, 2, padding=2, dilation=2, groups=2)
        return nn.Sequential(nn.Conv1d(channels, 4, 3), nn.ReLU(), grouped, nn.Flatten(), nn.Linear(120, 1))

    for place, share in ((0, 156 / 192), (1, 156 / 192), (2, 72 / 192)):
        detector, _, small = forms(make, in_float=[place])
        graph = onnx.load_from_string(small.content)
        assert (int8_share(graph), float_layers(graph)) == (share, [place + 1])
        assert_follows_onnx_runtime(detector, small)


@pytest.mark.parametrize(
    ("pool", "rows"), [(lambda y: y[:, -1], 1), (lambda y: y.amax(1), 1), (lambda y: y[:, 3:].mean(1), 41)]
)
def test_a_recurrent_layer_keeps_its_sequence_only_if_that_is_read(pool, rows):
    def make(channels, samples):
        layer = nn.LSTM(channels, 32, batch_first=True, bidirectional=True)
        return nn.Sequential(Do(lambda x, layer: pool(layer(x.transpose(1, 2))[0]), layer), nn.Linear(64, 1))

    detector, _, small = forms(make)
    inputs, one_step = 41 * 4 * 2, 2 * 128 * 4 + 32 * (2 + 4)
    assert 0 <= generate(small).arena_bytes - (inputs + one_step + rows * 64 * 2) < 100
    assert small.metadata.macs == 41 * 2 * 4 * 32 * (3 + 32) + 64
    assert_follows_onnx_runtime(detector, small)


def test_branches_reuse_memory():
    def make(channels, samples, blocks=1):
        def block():
            path = nn.Sequential(nn.Conv1d(16, 16, 3, padding=1), nn.ReLU(), nn.Conv1d(16, 16, 3, padding=1))
            return Do(lambda x, path: (x + path(x)).relu(), path)

        layers = (block() for _ in range(blocks))
        return nn.Sequential(
            nn.Conv1d(channels, 16, 1), *layers, nn.AdaptiveMaxPool1d(1), nn.Flatten(), nn.Linear(16, 1)
        )

    one, six = (generate(forms(make, blocks=blocks)[2]).arena_bytes for blocks in (1, 6))
    assert one < 2.5 * 43 * 16 * 2 and six < 3.2 * 43 * 16 * 2
