"""The portable network against the 4-block CNN and aeon's MiniRocket and QUANT. Needs: pip install aeon

Each is trained on two datasets and tested on the third, on portable.yaml's windows, balance, decoys and augmentation.
"""

import sys

import numpy as np
from aeon.classification.convolution_based import MiniRocketClassifier
from aeon.classification.interval_based import QUANTClassifier

import falldl
from falldl.cli import main
from falldl.common.files import to_json
from falldl.models.detector import Detector
from falldl.signals.windows import smv

DATASETS = ("sisfall", "fallalld", "umafall")
MODELS = {
    "portable": {},
    "cnn4": {"model": {"name": "cnn4", "lr": 1e-2, "weight_decay": 0.05}},
    "minirocket": {"model.name": "minirocket"},
    "quant": {"model.name": "quant"},
}


class MiniRocket(Detector):
    """On the three axes and their SMV, with 2,500 kernels."""

    def learn(self, parts):
        self.peer = self.classifier(parts.seed).fit(self.inputs(parts.train.x), parts.train.is_fall.astype(int))

    def classifier(self, seed):
        return MiniRocketClassifier(n_kernels=2500, random_state=seed)

    def inputs(self, windows):
        return np.concatenate([windows, smv(windows, 1)[:, None]], 1)

    def score(self, windows, people=None):
        return self.peer.predict_proba(self.inputs(windows))[:, 1].astype(np.float32)


class Quant(MiniRocket):
    """On the SMV."""

    def classifier(self, seed):
        return QUANTClassifier(random_state=seed)

    def inputs(self, windows):
        return smv(windows, 1)[:, None]


falldl.register_model("minirocket", MiniRocket)
falldl.register_model("quant", Quant)
if __name__ == "__main__":
    protocols = {
        f"without {test}": {"data.dataset": [name for name in DATASETS if name != test], "data.test_dataset": test}
        for test in DATASETS
    }
    study = ["--study.models", to_json(MODELS), "--study.protocols", to_json(protocols), "--data.drawn_windows", "8192"]
    sys.exit(main(["study", "--config", "portable.yaml", *study, "--out", "runs/peers", *sys.argv[1:]]))
