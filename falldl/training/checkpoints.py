"""Lightning's checkpoints, written atomically and read without running any code."""

import io
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO

from falldl.common.errors import FalldlError
from falldl.common.files import write_bytes


class SafeCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with io.BytesIO() as content:
            torch.save(checkpoint, content)
            write_bytes(Path(path), content.getvalue())

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        epochs_in(checkpoint)
    except Exception as error:  # torch raises many kinds for a damaged or unsafe file
        raise FalldlError(
            f"{path} is not a falldl checkpoint, or is damaged ({type(error).__name__}). Give a run's last.ckpt."
        ) from error
    return checkpoint


def epochs_in(checkpoint: dict[str, Any]) -> int:
    return len(checkpoint["callbacks"]["Epochs"]["history"])


def check_belongs(path: Path, network: torch.nn.Module) -> None:
    stored, own = read_checkpoint(path)["state_dict"], network.state_dict()
    if stored.keys() != own.keys() or any(stored[name].shape != own[name].shape for name in own):
        raise FalldlError(f"{path} belongs to another model. Use the config that it was trained with.")
