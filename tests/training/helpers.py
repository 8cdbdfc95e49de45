import shutil

from pytorch_lightning.callbacks import LambdaCallback

from falldl.training.fitting.assembly import fit_detector
from falldl.training.fitting.trainer import FitOptions
from falldl.training.splitting.folds import Folds


def resumed_and_unbroken(config, going_on, folder):
    """Give the weights of a fit that goes on from the first epoch's checkpoint, and those of the whole fit."""
    fold, last = Folds(config)[0], folder / "last.ckpt"
    copy = LambdaCallback(on_train_epoch_end=lambda trainer, _: shutil.copy(last, folder / f"{trainer.current_epoch}"))
    unbroken = fit_detector(config, fold, FitOptions(last, callbacks=[copy]))
    return fit_detector(going_on, fold, FitOptions(resume=folder / "0")).arrays(), unbroken.arrays()
