"""Every registered model, through fit, its run folder and ONNX."""

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from sklearn.neighbors import KNeighborsClassifier, LocalOutlierFactor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import falldl
from falldl.models.registry import MODELS, build
from falldl.training.config import load_config
from tests.helpers import FAST

RNG = np.random.default_rng(0)
VECTORS, QUERIES = RNG.normal(size=(2, 150, 5)).astype(np.float32).astype(float)
IS_FALL = VECTORS[:, 0] * VECTORS[:, 1] + RNG.normal(0, 0.3, 150) > 0.2
FEATURES = ["twelve", "selected", "statistical", "posture", "motion", "raw"]
SPEC = falldl.WindowSpec(1, 25)
# The test AUC on `tiny`, and the MACs. An AUC may move by one of the 72 pairs where another CPU rounds differently.
EXPECTED = {
    "cnn4": (1.000, 54_104),
    "cnn2": (0.958, 12_584),
    "portable": (1.000, 115_096),
    "preimpact": (1.000, 214_944),
    "lstm": (1.000, 150_432),
    "gru": (0.986, 112_832),
    "cnn_lstm": (1.000, 181_800),
    "tcn": (1.000, 207_664),
    "resnet": (1.000, 188_200),
    "inception": (1.000, 213_056),
    "separable": (1.000, 61_680),
    "transformer": (1.000, 137_616),
    "autoencoder": (0.875, 84),
    "gmm": (0.931, 70),
    "parzen": (0.833, 336),
    "oc_knn": (0.931, 336),
    "oc_svm": (0.958, 112),
    "nearest": (0.833, 18_000),
    "lof": (0.917, 336),
    "vote": (0.986, 784),
    "knn": (0.951, 1_224),
    "svm": (0.958, 972),
    "mlp": (1.000, 360),
    "tree": (0.917, 4),
    "forest": (1.000, 400),
    "adaboost": (1.000, 50),
    "rule": (1.000, 375),
    "three_stage": (0.861, None),
    "abbate": (0.896, None),
}


@pytest.mark.parametrize("name", MODELS.names())
def test_a_model_learns_reloads_and_exports(name, fitted, tmp_path):
    run = fitted(model=name, data__half_width_s=2.5)
    windows = run.fold().test
    assert run.metrics["test"]["auc"] == pytest.approx(EXPECTED[name][0], abs=0.015)
    assert falldl.evaluate(run.path).items() >= run.metrics["test"].items()
    assert np.array_equal(falldl.load_model(run.path).score(windows.x), run.detector.score(windows.x))
    if MODELS[name].not_exportable:
        with pytest.raises(falldl.FalldlError, match="no ONNX form: it"):
            falldl.export_model(run.path, tmp_path)
        return
    result = falldl.export_model(run.path, tmp_path, max_drop=0.1)
    exported = falldl.load_model(tmp_path / "model.onnx")
    assert exported.score(windows.x) == pytest.approx(run.detector.score(windows.x), rel=2e-3, abs=2e-3)
    assert (exported.spec, exported.threshold, result["passed"]) == (run.detector.spec, run.detector.threshold, True)
    assert exported.metadata.macs == EXPECTED[name][1]


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.slow
def test_every_feature_set_runs_inside_the_graph(features, fitted, tmp_path):
    run = fitted(model="autoencoder", model__features=features, trainer__max_epochs=2)
    result = falldl.export_model(run.path, tmp_path, max_drop=1)
    assert result["fp32"]["auc"] == pytest.approx(result["torch"]["auc"], abs=0.01)


@pytest.mark.parametrize(
    "changes",
    [{"model": name, "data__half_width_s": 2.5} for name in MODELS.names() if not MODELS[name].not_exportable]
    + [{"model": "autoencoder", "model__features": name, "trainer__max_epochs": 2} for name in FEATURES],
    ids=lambda changes: changes.get("model__features", changes["model"]),
)
def test_a_model_makes_no_tensor_on_the_cpu(changes, fitted):
    detector = falldl.load_model(fitted(**changes).path)
    depths = {part: part.depth for part in detector.modules() if hasattr(part, "depth")}
    detector.to("meta")
    for trees, depth in depths.items():
        trees.depth = depth  # a loop's length needs a value, which only the meta device lacks
    with OnOneDevice():
        scores = detector(torch.empty(4, *detector.spec.shape, device="meta"))
    assert scores.is_meta and scores.shape == (4,)


class OnOneDevice(TorchDispatchMode):
    """As strict as a GPU: some of the meta device's own operations let a CPU tensor pass."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        devices = {arg.device for arg in tree_leaves(args) if isinstance(arg, torch.Tensor) and arg.ndim}
        assert len(devices) <= 1 or "index" in str(operation), operation
        return operation(*args, **kwargs or {})


def fit_vectors(**settings):
    model = build(settings, SPEC)
    estimator = model.fit_vectors(VECTORS, IS_FALL, 0)
    return estimator, model.score_vectors(torch.tensor(QUERIES, dtype=torch.float32)).numpy()


@pytest.mark.parametrize("name", ["tree", "forest", "mlp"])
def test_tables_give_scikit_learns_probabilities(name):
    estimator, scores = fit_vectors(name=name)
    assert scores == pytest.approx(estimator.predict_proba(QUERIES)[:, 1], abs=1e-5)


@pytest.mark.parametrize("kernel", ["linear", "quadratic", "cubic", "rbf"])
def test_kernel_machines_give_scikit_learns_margins(kernel):
    estimator, scores = fit_vectors(name="oc_svm", kernel=kernel)
    assert scores == pytest.approx(-estimator.decision_function(QUERIES), abs=1e-3)
    estimator, scores = fit_vectors(name="svm", kernel=kernel)
    assert scores == pytest.approx(1 / (1 + np.exp(-estimator.decision_function(QUERIES))), abs=1e-3)


@pytest.mark.parametrize("metric", ["euclidean", "minkowski", "chebyshev", "cosine"])
def test_one_class_knn_gives_the_kth_distance(metric):
    between = cdist(QUERIES, VECTORS, metric, **({"p": 3} if metric == "minkowski" else {}))
    assert fit_vectors(name="oc_knn", metric=metric, k=10)[1] == pytest.approx(np.sort(between)[:, 9], abs=1e-4)


def test_the_other_shallow_models_agree_with_their_references():
    boost, scores = fit_vectors(name="adaboost")
    assert scores == pytest.approx(boost.decision_function(QUERIES) / 4 + 0.5, abs=1e-5)
    mixture, scores = fit_vectors(name="gmm")
    assert scores == pytest.approx(-mixture.score_samples(QUERIES), rel=1e-4)
    assert fit_vectors(name="lof")[1] == pytest.approx(
        -LocalOutlierFactor(10, novelty=True).fit(VECTORS).score_samples(QUERIES), rel=1e-3
    )
    assert fit_vectors(name="knn")[1] == pytest.approx(
        KNeighborsClassifier(5).fit(VECTORS, IS_FALL).predict_proba(QUERIES)[:, 1]
    )
    assert fit_vectors(name="parzen")[1] == pytest.approx(
        -np.log(np.exp(-cdist(QUERIES, VECTORS, "cosine")).mean(1)), abs=1e-4
    )


def test_a_vote_is_a_majority(fitted):
    run = fitted(model="vote", data__half_width_s=2.5)
    windows = run.fold().test.x
    votes = sum(member.score(windows) >= member.threshold for member in run.detector.members)
    assert np.array_equal(run.detector.score(windows) >= 0, votes >= 2) and {1, 2} & set(votes)


def test_a_fall_without_a_peak_is_missed(fitted):
    detector = fitted(model="abbate", data__half_width_s=2.5).detector
    assert detector.score(np.full((1, *detector.spec.shape), 0.577)).tolist() == [0]


def test_network_sizes():
    # Table 5 with pool stride 5, less the 513 weights of a second, redundant logit.
    assert build({"name": "cnn4"}, falldl.WindowSpec(1, 200)).size() == 55_746 - 513
    config = load_config("portable.yaml")
    assert build(config.model, falldl.WindowSpec(config.data.half_width_s, config.data.rate_hz)).size() <= 10_000


def test_the_portable_network_ignores_rotation(fitted):
    run = fitted(model="portable", data__half_width_s=2.5)
    windows = run.fold().test.x
    turned = Rotation.random(len(windows), rng=0).as_matrix() @ windows
    assert run.detector.score(turned) == pytest.approx(run.detector.score(windows), abs=1e-3)


def test_a_one_class_model_without_falls_takes_its_threshold_from_adls(data, tmp_path):
    falldl.prepare("adls", [r for r in falldl.load_dataset("simulated") if not r.activity.is_fall])
    run = falldl.fit(FAST, tmp_path / "run", {"data.dataset": "adls", "model": "autoencoder", "model.specificity": 0.9})
    assert (
        run.metrics["validation"]["specificity"] == pytest.approx(0.9, abs=0.02)
        and run.metrics["test"]["sensitivity"] is None
    )
    with pytest.raises(falldl.FalldlError, match="hold no falls"):
        falldl.fit(FAST, tmp_path / "other", {"data.dataset": "adls"})
