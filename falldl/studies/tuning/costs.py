"""What a trial's model would cost as the winner: trained on everyone who is not tested, and exported."""

from falldl.graphs.quantising import calibration_windows, quantise
from falldl.graphs.tracing import to_onnx
from falldl.models.networks.network import Classifier, Network
from falldl.models.registry import MODELS, build
from falldl.runtime.model import Metadata
from falldl.runtime.provenance import Provenance
from falldl.studies.plan import in_one_process
from falldl.training.config import Config
from falldl.training.fitting.assembly import Experiment, fit_detector
from falldl.training.runs.run import provenance_of

LATER_BYTES = 600  # for what only the final fit adds to the metadata: its false alarms a day, or a caveat


def costs_of(config: Config, with_bytes: bool) -> dict[str, int]:
    """A classifier's are known untrained. Other models' tables grow with their data, so they are fitted."""
    kind = MODELS[config.model["name"]]
    experiment = Experiment(config.changed({"data.refit": not kind.one_class}))
    folds = experiment.folds
    fold, fixed_threshold = folds[0], config if kind.one_class else config.changed({"model.threshold": 0.5})
    if issubclass(kind, Classifier):
        detector = build(config.model, folds.spec)
    else:
        detector = fit_detector(in_one_process(fixed_threshold), fold)
    graph = to_onnx(
        detector, provenance_of(folds, fold, detector, experiment.ancestors) if with_bytes else Provenance()
    )
    costs = {"macs": Metadata.of(graph).macs}
    if with_bytes:
        small = quantise(graph, calibration_windows(fold.train)) if isinstance(detector, Network) else graph
        costs["bytes"] = small.ByteSize() + LATER_BYTES
    return costs
