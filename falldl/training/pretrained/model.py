"""The model whose weights a fit starts from, and whom those weights have seen."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from falldl.common.errors import FalldlError, first_line
from falldl.datasets.windows import Windows
from falldl.models.detector import Detector
from falldl.models.networks.network import Classifier, Network
from falldl.models.registry import MODELS, build
from falldl.models.stored import StoredNetwork
from falldl.runtime.model import BUILTIN, BUILTINS, ExportedModel, is_exported
from falldl.runtime.provenance import Ancestor, Provenance
from falldl.signals.windows import WindowSpec
from falldl.training.config import Config
from falldl.training.pretrained.generator import SUFFIX, WindowGenerator
from falldl.training.pretrained.onnx_weights import has_layers_of, load_graph
from falldl.training.runs.opening import open_run
from falldl.training.runs.run import DAMAGE


@dataclass(frozen=True)
class Pretrained:
    """A run's model, or an ONNX file's."""

    name: str
    model: Detector | ExportedModel
    provenance: Provenance

    @classmethod
    def open(cls, name: str | Path) -> "Pretrained":
        if is_exported(name):
            exported = ExportedModel.load(name)
            return cls(str(name), exported, exported.provenance)
        run = open_run(name)
        return cls(str(name), run.detector, run.provenance)

    @property
    def arrays(self) -> Mapping[str, np.ndarray]:
        return self.model.arrays() if isinstance(self.model, Detector) else {}

    @property
    def exported(self) -> ExportedModel | None:
        model = self.model.graph if isinstance(self.model, StoredNetwork) else self.model
        return model if isinstance(model, ExportedModel) else None

    @property
    def digest(self) -> str:
        parts = [self.exported.content] if self.exported else [array.tobytes() for array in self.arrays.values()]
        return hashlib.sha256(b"".join(parts)).hexdigest()

    @property
    def ancestor(self) -> Ancestor:
        own = self.provenance
        builtin = next((name for name in (self.name, own.descends_from) if name in list(BUILTINS)), None)
        return Ancestor(
            Path(self.name).name, own.datasets, own.people_seen, own.caveats, own.trained_positions, builtin
        )

    def generator(self, spec: WindowSpec) -> WindowGenerator | None:
        """Find the one that lies beside it, or else that of the built-in model that it descends from."""
        path, builtin = Path(self.name).expanduser().absolute().with_suffix(SUFFIX), self.ancestor.builtin
        if builtin and (self.name in BUILTINS or not path.is_file()):
            path = BUILTIN.with_name(builtin + SUFFIX)
        if not path.is_file() or spec != self.model.spec:
            return None
        try:
            found = WindowGenerator.load(path)
        except DAMAGE as error:
            raise FalldlError(f"{path} is damaged ({first_line(error)}). Restore or delete it.") from error
        return found if found.falls.rows.shape[2:] == spec.shape else None

    def load_into(self, network: Network, train: Windows) -> None:
        if network.settings.threshold == "inherited":
            network.threshold = self.model.threshold
        # The autoencoder's scalers were fitted on the new data already, so only its weights are taken.
        own = network.state_dict() if isinstance(network, Classifier) else dict(network.named_parameters())
        shapes = {name: array.shape for name, array in self.arrays.items()}
        if self.exported:
            is_loaded = load_graph(self.exported, network, train)
        elif is_loaded := all(shapes.get(name) == value.shape for name, value in own.items()):
            network.load_state_dict({name: torch.tensor(self.arrays[name]) for name in own}, strict=False)
        if not is_loaded:
            raise FalldlError(
                f"{self.name} is another kind or size of network ({self.provenance.model or 'unknown'}) than the "
                "config's. Use the model section and the window that it was trained with."
            )


def find_pretrained(config: Config, positions: Sequence[str], spec: WindowSpec) -> tuple[Pretrained | None, str]:
    """Open the config's `init`. Where `auto` finds no built-in model that fits, also give the reason."""
    if config.init != "auto":
        if config.init and not issubclass(MODELS[config.model["name"]], Network):
            raise FalldlError(f"{config.model['name']} is fitted in one go. Leave out --init.")
        return Pretrained.open(config.init) if config.init else None, ""
    name = next((name for name, places in BUILTINS.items() if set(positions) <= set(places)), None)
    if name is None:
        return None, f"no built-in model is for the {' and '.join(positions)}"
    found = Pretrained.open(name)
    if spec != found.model.spec:
        return None, f"{name} takes windows of {found.model.spec}"
    with torch.random.fork_rng(devices=[]):
        is_same_kind = config.model["name"] == found.provenance.model
        fits = is_same_kind and found.exported and has_layers_of(found.exported, build(config.model, spec))
    return (found, "") if fits else (None, f"{name} is another kind or size of network")
