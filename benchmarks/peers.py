"""aeon's MiniRocket and QUANT on the portable network's folds and windows. Needs: pip install aeon"""

import sys

import numpy as np
from aeon.classification.convolution_based import MiniRocketClassifier
from aeon.classification.interval_based import QUANTClassifier

import falldl
from falldl.cli import main
from falldl.models.detector import Detector
from falldl.signals.windows import smv


class MiniRocket(Detector):
    """On three axes, with 2,500 kernels."""

    def learn(self, parts):
        train = parts.train[~parts.train.info.extra]
        self.peer = self.classifier(parts.seed).fit(self.inputs(train.x), train.is_fall.astype(int))

    def classifier(self, seed):
        return MiniRocketClassifier(n_kernels=2500, random_state=seed)

    def inputs(self, windows):
        return windows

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
    models = "{minirocket: {model.name: minirocket}, quant: {model.name: quant}}"
    words = [
        "transfer",
        "--config",
        "portable.yaml",
        "--datasets",
        "sisfall",
        "fallalld",
        "umafall",
        "--out",
        "runs/peers",
    ]
    sys.exit(main([*words, "--study.models", models, *sys.argv[1:]]))
