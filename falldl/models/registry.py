"""Every model that a config can name."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from falldl.common.errors import FalldlError
from falldl.common.registry import Registry
from falldl.signals.windows import WindowSpec

if TYPE_CHECKING:  # so that a config is read without torch
    from torch import nn

    from falldl.models.detector import Detector


class Models(Registry[Any]):
    """An entry is a detector's class, or else makes a plain `nn.Module`."""

    def __getitem__(self, name: str) -> "type[Detector]":
        entry = super().__getitem__(name)
        from falldl.models.networks.wrapping import as_detector

        return as_detector(entry)

    def is_shipped(self, name: str) -> bool:
        return isinstance(self.entries.get(name), str)


MODELS = Models(
    "model",
    {
        "cnn4": "falldl.models.networks.cnn4:FourBlockCNN",
        "cnn2": "falldl.models.networks.cnn2:TwoLayerCNN",
        "portable": "falldl.models.networks.portable:Portable",
        "preimpact": "falldl.models.networks.preimpact:PreImpact",
        "lstm": "falldl.models.networks.lstm:LSTM",
        "gru": "falldl.models.networks.gru:GRU",
        "cnn_lstm": "falldl.models.networks.cnn_lstm:ConvLSTM",
        "tcn": "falldl.models.networks.tcn:TCN",
        "resnet": "falldl.models.networks.resnet:ResNet",
        "inception": "falldl.models.networks.inception:Inception",
        "separable": "falldl.models.networks.separable:Separable",
        "transformer": "falldl.models.networks.transformer:Transformer",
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
    return MODELS[section["name"]](model_settings(section), spec)


def register_model(name: str, model: "Callable[..., nn.Module]") -> None:
    """Let configs name your model.

    Args:
        name: For `model.name`.
        model: An `nn.Module` class, or a function that makes a module, of `(channels, samples, **settings)`; or a
            subclass of `Classifier`. The module maps windows of (n, channels, samples) to logits of (n,) or (n, 1),
            or of (n, 2) with the fall second. Its keyword arguments become `model.*` keys.

    Raises:
        FalldlError: If it takes other arguments, or one has the name of a key of training, such as `lr`.

    Examples:
        >>> def linear(channels, samples):
        ...     return nn.Sequential(nn.Flatten(), nn.Linear(channels * samples, 1))
        >>> falldl.register_model("linear", linear)
    """
    from falldl.models.networks.wrapping import as_detector

    as_detector(model)  # which refuses a wrong one here, and not in a later fit
    MODELS.register(name, model)
