import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator
from torch import nn

import falldl
from falldl.export.reexport import reexported
from falldl.firmware.sources import generate, simulated_windows
from falldl.graphs.quantising import quantise
from falldl.graphs.tracing import to_onnx
from falldl.models.registry import build
from falldl.runtime.model import BUILTINS, ExportedModel
from falldl.runtime.personal import personalize
from falldl.runtime.provenance import Provenance
from falldl.training.pretrained.onnx_weights import load_graph
from tests.export.helpers import NETWORKS, OLD_FILES, as_traced, forms, in_old_form
from tests.firmware.helpers import host_scores, needs_cc


def operators(model):
    return [node.op_type for node in onnx.load_from_string(model.content).graph.node]


@pytest.mark.parametrize("name", NETWORKS)
def test_onnxs_own_evaluator_gives_the_runtimes_scores(name, fitted):
    detector, exported, windows = forms(fitted, name)
    assert exported["fp32"].score(windows) == pytest.approx(detector.score(windows), rel=1e-3, abs=1e-4)
    for model in exported.values():
        onnx.checker.check_model(proto := onnx.load_from_string(model.content), full_check=True)
        (found,) = ReferenceEvaluator(proto).run(None, {"window": windows[:2]})
        assert found == pytest.approx(model.score(windows[:2]), rel=0.01, abs=0.005)
        assert not {"Constant", "Identity", "Unsqueeze"} & set(operators(model))


@pytest.mark.parametrize("name", ["cnn4", "cnn2", "portable"])
def test_activations_are_unsigned_and_every_pool_takes_integers(name, fitted):
    graph = onnx.load_from_string(forms(fitted, name)[1]["int8"].content).graph
    types, makers = {t.name: t.data_type for t in graph.initializer}, {n.output[0]: n.op_type for n in graph.node}
    assert {types[n.input[2]] for n in graph.node if n.op_type == "QuantizeLinear"} == {onnx.TensorProto.UINT8}
    assert {makers[n.input[0]] for n in graph.node if n.op_type in ("MaxPool", "Flatten")} == {"DequantizeLinear"}


@pytest.mark.parametrize("name", ["cnn4", "cnn2", "portable", "autoencoder"])
def test_weights_load_back_from_every_form(name, fitted):
    detector, exported, windows = forms(fitted, name)
    train, last = fitted(**NETWORKS[name]).fold().train, list(detector.parameters())[-2].detach()
    for model, gap in ((exported["fp32"], 0), (exported["int8"], 0.01), (in_old_form(detector, windows), 0.01)):
        fresh = falldl.build_model(fitted(**NETWORKS[name]).path / "config.yaml")
        assert load_graph(model, fresh, train)
        assert (list(fresh.parameters())[-2] - last).abs().max() <= gap * last.abs().max()
        assert fresh.score(windows) == pytest.approx(detector.score(windows), rel=1e-4 + 10 * gap, abs=1e-5 + 3 * gap)


@needs_cc
@pytest.mark.parametrize("name", ["cnn2", "portable", "autoencoder"])
def test_the_old_form_still_compiles_and_is_restated_without_a_change(name, fitted):
    detector, _, windows = forms(fitted, name)
    old = in_old_form(detector, windows)
    assert reexported(old).content != old.content and reexported(reexported(old)).content == reexported(old).content
    assert reexported(old).score(windows) == pytest.approx(old.score(windows), rel=1e-4, abs=1e-6)
    assert np.median(np.abs(host_scores(generate(old), windows, False, ["-O0"]) - old.score(windows))) < 1e-5


@pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_released_files_keep_their_scores_when_exported_again(path, tmp_path):
    old = falldl.load_model(path)
    falldl.export_model(path, tmp_path, fixed_batch=True)
    new, windows = falldl.load_model(tmp_path / "model.int8.onnx"), simulated_windows(old.spec, 1)
    assert new.metadata == old.metadata and new.score(windows) == pytest.approx(old.score(windows), abs=1e-6)


def test_an_old_float_file_gets_the_plain_form_too(fitted):
    detector, _, windows = forms(fitted, "autoencoder")
    old = ExportedModel(as_traced(detector, "autoencoder").SerializeToString())
    assert "Unsqueeze" in operators(old) and "Unsqueeze" not in operators(reexported(old))
    assert reexported(old).score(windows) == pytest.approx(old.score(windows), rel=1e-4)


@pytest.mark.parametrize("name", BUILTINS)
def test_a_built_in_model_is_exported_plain_and_personalised(name, cli, tmp_path):
    cli("export", name, "--out", tmp_path)
    shipped, int8 = falldl.load_model(name), falldl.load_model(tmp_path / "model.int8.onnx")
    windows = simulated_windows(shipped.spec, 1)
    assert int8.score(windows) == pytest.approx(shipped.score(windows), abs=1e-6)
    assert onnx.load_from_string(int8.content).opset_import[0].version == 19
    assert not ExportedModel(personalize(int8, [windows[-1:]])[0]).score(windows[-1:]).any()
    fp32 = falldl.load_model(tmp_path / "model.onnx")
    assert "QuantizeLinear" not in operators(fp32) and fp32.metadata == int8.metadata
    assert np.abs(fp32.score(windows) - int8.score(windows)).mean() < 0.03


def test_a_graph_that_cannot_be_followed_is_left_as_traced():
    class Ranks(nn.Module):
        def forward(self, windows):
            return windows[:, :2] + 0 * windows.topk(2, 1).indices

    detector = build({"name": "cnn2"}, falldl.WindowSpec(0.5, 20))
    detector.net = nn.Sequential(Ranks(), nn.Conv1d(2, 3, 3), nn.Flatten(), nn.Linear(57, 1))
    windows = simulated_windows(detector.spec, 1)
    model = ExportedModel(quantise(to_onnx(detector, Provenance()), windows).SerializeToString())
    assert model.score(windows) == pytest.approx(detector.score(windows), abs=0.02)
    with pytest.raises(falldl.FalldlError, match="the operator TopK"):
        generate(model)
