"""Lightning's checkpoints, written atomically, read without running any code, and resumed only by their own fit."""

import io
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO

from falldl.common.errors import FalldlError
from falldl.common.files import read_json, write_bytes
from falldl.common.recipes import differences

HISTORY_KEY = "Epochs"  # of the callback whose state has the history and the origin
ORIGIN = ("split_hash", "data_hashes", "window")
USE_INIT = "or start a new fit from its run folder's weights with --init"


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
    return len(checkpoint["callbacks"][HISTORY_KEY]["history"])


def origin_of(path: Path, checkpoint: dict[str, Any]) -> dict[str, Any]:
    """Find what a checkpoint was trained on. One from version 0.1.0 does not say, but its finished run does."""
    if origin := checkpoint["callbacks"][HISTORY_KEY].get("origin"):
        return origin
    manifest = path.with_name("run.json")
    if not manifest.exists():
        return {}
    run = read_json(manifest)
    return {key: (run | run.get("provenance", {})).get(key) for key in ORIGIN}


def check_origin(path: Path, stored: dict[str, Any], own: dict[str, Any]) -> None:
    def cut_from(origin: dict[str, Any]) -> dict[str, Any]:
        return {key: origin[key] for key in ("data_hashes", "window")}

    if changed := differences(cut_from(stored), cut_from(own)):
        what = "windows" if stored["data_hashes"] == own["data_hashes"] else "data"
        raise FalldlError(f"{path} was trained on other {what}: {changed[:200]}. Restore that, {USE_INIT}.")
    if stored["split_hash"] != own["split_hash"]:
        raise FalldlError(
            f"{path} was trained on another split, so it may have seen the people who are tested now. "
            f"Use the seed_everything and the data section that it was trained with, {USE_INIT}."
        )


def check_belongs(path: Path, checkpoint: dict[str, Any], network: Any) -> None:
    """Refuse another shape of network, and changes that the restored optimiser would silently undo."""
    stored, own = checkpoint["state_dict"], network.state_dict()
    if stored.keys() != own.keys() or any(stored[name].shape != own[name].shape for name in own):
        raise FalldlError(f"{path} belongs to another model. Use the config that it was trained with.")
    group = checkpoint["optimizer_states"][0]["param_groups"][0]
    trained_with = {
        "optimizer": "sgd" if "momentum" in group else "adamw" if group.get("decoupled_weight_decay") else "adam",
        "lr": group.get("initial_lr", group["lr"]),
        "weight_decay": group["weight_decay"],
        "schedule": "one_cycle" if checkpoint["lr_schedulers"] else "constant",
    }
    if changed := differences({"model": trained_with}, {"model": network.settings.model_dump()}):
        raise FalldlError(f"{path} can only go on with its own optimiser: {changed}. Restore that, {USE_INIT}.")
