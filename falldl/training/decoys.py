"""Made-up non-falls that change posture. Datasets have few, so a network would take any new posture for a fall."""

import math

import torch
from torch import Tensor

from falldl.training.augment import read_at, rotations
from falldl.training.config import Augment

CALM_G = 2.0


def add_decoys(windows: Tensor, is_fall: Tensor, settings: Augment, rate_hz: float) -> tuple[Tensor, Tensor]:
    """Replace some windows of a batch by decoys, and relabel them."""

    def draw(share: float) -> Tensor:
        return torch.rand(len(windows), device=windows.device) < share

    def replace(chosen: Tensor, decoys: Tensor) -> tuple[Tensor, Tensor]:
        return torch.where(chosen[:, None, None], decoys, windows), is_fall & ~chosen

    if settings.soften:
        windows, is_fall = replace(is_fall & draw(settings.soften), softened(windows))
    if settings.reverse:
        windows, is_fall = replace(is_fall & draw(settings.reverse), windows.flip(2))
    if settings.handle and windows.shape[1] == 3:
        calm = ~is_fall & (windows.norm(dim=1).amax(1) < CALM_G)
        windows, is_fall = replace(calm & draw(settings.handle), handled(windows, rate_hz))
    return windows, is_fall


def between(low: float, high: float, windows: Tensor) -> Tensor:
    return low + (high - low) * torch.rand(len(windows), 1, device=windows.device)


def offsets(windows: Tensor) -> Tensor:
    return torch.arange(windows.shape[2], device=windows.device) - windows.shape[2] // 2


def softened(windows: Tensor) -> Tensor:
    """Replay slowly and without the impact, which makes a fall into lying down."""
    speed, force = between(0.4, 0.75, windows), between(0.05, 0.3, windows)
    slow = torch.nn.functional.avg_pool1d(read_at(windows, offsets(windows) * speed), 5, 1, 2, count_include_pad=False)
    return slow * slow.norm(dim=1, keepdim=True).clamp(min=1e-3) ** (force[:, None] - 1)


def handled(windows: Tensor, rate_hz: float) -> Tensor:
    """Turn the sensor over while waving or shaking it, as when it is put on, taken off or carried."""
    seconds, normalize = offsets(windows) / rate_hz, torch.nn.functional.normalize
    turned = rotations(len(windows), 150, windows.device) @ windows
    progress = torch.sigmoid((seconds - between(-1, 0.7, windows)) / between(0.1, 0.5, windows))
    turning = normalize(torch.lerp(windows, turned, progress[:, None])) * windows.norm(dim=1, keepdim=True)
    burst = torch.sigmoid(12 * (between(0.4, 1.2, windows) - (seconds - between(-0.5, 0.5, windows)).abs()))
    phase = 2 * math.pi * (between(1.5, 7, windows) * seconds + between(0, 1, windows))
    swing = torch.randn(len(windows), 3, 2, device=windows.device) @ torch.stack([phase.sin(), phase.cos()], 1)
    return turning + (between(0.1, 1.2, windows) * burst)[:, None] * swing
