"""Every model that a config can name."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from falldl.common.errors import FalldlError
from falldl.common.registry import Registry
from falldl.signals.windows import WindowSpec

if TYPE_CHECKING:  # so that a config is read without torch
    from falldl.models.detector import Detector

MODELS = Registry["type[Detector]"](
    "model",
    {
        "cnn4": "falldl.models.networks.cnn4:FourBlockCNN",
        "cnn2": "falldl.models.networks.cnn2:TwoLayerCNN",
        "portable": "falldl.models.networks.portable:Portable",
        "autoencoder": "falldl.models.networks.autoencoder:Autoencoder",
        "gmm": "falldl.models.classical.one_class:GaussianMixture",
        "parzen": "falldl.models.classical.one_class:Parzen",
        "oc_knn": "falldl.models.classical.one_class:OneClassKNN",
        "oc_svm": "falldl.models.classical.one_class:OneClassSVM",
        "nearest": "falldl.models.classical.one_class:NearestNeighbour",
        "lof": "falldl.models.classical.one_class:LocalOutlierFactor",
        "vote": "falldl.models.classical.vote:Vote",
        "knn": "falldl.models.classical.supervised:KNN",
        "svm": "falldl.models.classical.supervised:SVM",
        "mlp": "falldl.models.classical.supervised:MLP",
        "tree": "falldl.models.classical.trees:DecisionTree",
        "forest": "falldl.models.classical.trees:RandomForest",
        "adaboost": "falldl.models.classical.trees:AdaBoost",
        "rule": "falldl.models.classical.rule:ImpactAndPosture",
        "three_stage": "falldl.models.machines.three_stage:ThreeStage",
        "abbate": "falldl.models.machines.abbate:Abbate",
    },
)


def model_settings(section: Mapping[str, Any]) -> "Detector.Settings":
    """Check a config's `model` section against the settings of the model that it names."""
    if not isinstance(section, Mapping) or not isinstance(section.get("name"), str):
        raise FalldlError(f"Config key model.name is missing. Set it to one of: {', '.join(MODELS.names())}.")
    values = {key: value for key, value in section.items() if key != "name"}
    return MODELS[section["name"]].Settings.parse(values, "model.")


def build(section: Mapping[str, Any], spec: WindowSpec) -> "Detector":
    settings = model_settings(section)
    return MODELS[section["name"]](settings, spec)


def register_model(name: str, model: "type[Detector]") -> None:
    """Let configs name your model."""
    MODELS.register(name, model)
