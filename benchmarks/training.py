"""An epoch of sisfall_cnn.yaml, with augmentation and validation, against a bare PyTorch loop."""

import time

import numpy as np
import torch
from measuring import seconds
from pytorch_lightning.callbacks import LambdaCallback

from falldl.models.registry import build
from falldl.training.config import load_config
from falldl.training.fitting.assembly import fit_detector
from falldl.training.fitting.trainer import FitOptions
from falldl.training.splitting.folds import Folds

config = load_config("sisfall_cnn.yaml", {"trainer.max_epochs": 8})
fold = Folds(config)[0]
net = build(config.model, fold.train.spec).net
optimizer = torch.optim.AdamW(net.parameters(), config.model["lr"])
windows, labels = torch.from_numpy(fold.train.x), torch.from_numpy(fold.train.is_fall).float()
ours, bare, validating, started = [], [], [], time.perf_counter()


def bare_epoch():
    for batch in torch.randperm(len(windows)).split(config.data.batch_size):
        optimizer.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(net(windows[batch])[:, 0], labels[batch]).backward()
        optimizer.step()


@torch.no_grad()
def bare_validation():
    net.eval()
    for batch in torch.from_numpy(fold.validation.x).split(config.data.batch_size):
        net(batch)
    net.train()


def take_turns(trainer, network):
    global started
    ours.append(time.perf_counter() - started)
    bare.append(seconds(bare_epoch))
    validating.append(seconds(bare_validation))
    started = time.perf_counter()


fit_detector(config, fold, FitOptions(callbacks=[LambdaCallback(on_train_epoch_end=take_turns)]))
for name, times in {"training alone": bare, "training and validation": np.add(bare, validating)}.items():
    ratio = np.median(np.divide(ours, times)[1:])
    print(f"falldl {np.median(ours[1:]):.2f} s, bare {name} {np.median(times[1:]):.2f} s: {ratio:.2f} times as long")
