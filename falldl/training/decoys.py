"""Made-up windows of kinds that datasets have few of.

Most are non-falls with a new posture or a hard impact, since either alone would otherwise pass for a fall.
"""

import math

import torch
from torch import Tensor

from falldl.training.augment import read_at, rotations
from falldl.training.config import Augment

CALM_G, HARD_G = 2.0, 3.0
ACTIVE_G = 0.1  # the deviation of the SMV in the last third of a window
POSTURE_S = 0.8  # a mean over this long follows the posture, and not the impact


def add_decoys(windows: Tensor, is_fall: Tensor, settings: Augment, rate_hz: float) -> tuple[Tensor, Tensor]:
    """Replace some windows of a batch by made-up ones, and relabel the decoys among them."""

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
    if settings.upright and windows.shape[1] == 3:
        hard = is_fall & (windows.norm(dim=1).amax(1) > HARD_G)
        windows = torch.where((hard & draw(settings.upright))[:, None, None], kept_upright(windows), windows)
    if settings.jolt and windows.shape[1] == 3 and is_fall.any():
        active = ~is_fall & (windows[:, :, 2 * windows.shape[2] // 3 :].norm(dim=1).std(1) > ACTIVE_G)
        falls = windows[torch.multinomial(is_fall.float(), len(windows), replacement=True)]
        windows, is_fall = replace(active & draw(settings.jolt), jolted(windows, falls, rate_hz))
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


def jolted(windows: Tensor, falls: Tensor, rate_hz: float) -> Tensor:
    """Add the impacts of falls to activity that goes on, as in a stumble or a collision in a game."""
    seconds, span = offsets(windows) / rate_hz, round(POSTURE_S * rate_hz) // 2 * 2 + 1
    posture = torch.nn.functional.avg_pool1d(falls, span, 1, span // 2, count_include_pad=False)
    impact = (falls - posture) * torch.sigmoid(12 * (between(0.2, 0.7, windows) - seconds.abs()))[:, None]
    # A mirror takes the faller's up to this wearer's up.
    normalize, before = torch.nn.functional.normalize, falls[:, :, : max(1, falls.shape[2] // 3)]
    mirror = normalize(normalize(before.mean(2)) - normalize(windows.mean(2)))[:, :, None]
    return windows + impact - 2 * mirror * (mirror * impact).sum(1, keepdim=True)


def kept_upright(falls: Tensor) -> Tensor:
    """Take most of the turn out of a fall and keep its force, as if it ended kneeling or seated."""
    normalize, before = torch.nn.functional.normalize, falls[:, :, : max(1, falls.shape[2] // 4)]
    turn = between(0.1, 0.5, falls)[:, None]
    direction = torch.lerp(normalize(before.mean(2, keepdim=True)), normalize(falls), turn)
    return normalize(direction) * falls.norm(dim=1, keepdim=True)
