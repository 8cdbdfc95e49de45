"""Made-up windows of kinds that datasets have few of.

Most are non-falls with a new posture or a hard impact, since either alone would otherwise pass for a fall.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from falldl.signals.windows import WindowSpec
from falldl.training.applying import DECOYS
from falldl.training.batches.augment import read_at, rotations, sensors_of, turning_faster
from falldl.training.config import Augment

CALM_G, HARD_G = 2.0, 3.0
ACTIVE_G = 0.1  # the deviation of the SMV in the last third of a window
LYING_COSINE = 0.5  # a turn of 60°; with less, two blows would pass for running or jumping
POSTURE_S = 0.8  # a mean over this long follows the posture, and not the impact
SHAKING_S = 0.6  # what is faster than this is shaking


def add_decoys(windows: Tensor, is_fall: Tensor, settings: Augment, spec: WindowSpec) -> tuple[Tensor, Tensor]:
    """Replace some windows of a batch by made-up ones, and relabel the decoys among them."""
    if not any(getattr(settings, kind) for kind in DECOYS):
        return windows, is_fall
    windows, is_fall = among_centred(centred(windows, spec), is_fall.clone(), settings, spec.rate_hz)
    return uncentred(windows, spec), is_fall


def centred(windows: Tensor, spec: WindowSpec) -> Tensor:
    """Repeat the edge of the shorter side, so that the trigger lies in the middle of a copy."""
    return torch.nn.functional.pad(windows, (spec.half - spec.before, spec.half - spec.after), "replicate")


def uncentred(windows: Tensor, spec: WindowSpec) -> Tensor:
    return windows[:, :, spec.half - spec.before : spec.half + spec.after + 1]


def among_centred(windows: Tensor, is_fall: Tensor, settings: Augment, rate_hz: float) -> tuple[Tensor, Tensor]:
    magnitude = length(sensors_of(windows)[0])[:, 0]
    peak, falls = magnitude.amax(1), windows[is_fall]

    def replace(eligible: Tensor, share: float, make: Callable[[Tensor], Tensor], as_fall: bool = False) -> None:
        if share and (chosen := eligible & (torch.rand(len(windows), device=windows.device) < share)).any():
            windows[chosen], is_fall[chosen] = make(windows[chosen]), as_fall

    calm = ~is_fall & (peak < CALM_G)
    active = ~is_fall & (magnitude[:, 2 * windows.shape[2] // 3 :].std(1, correction=0) > ACTIVE_G)
    replace(is_fall, settings.soften, softened)
    replace(is_fall, settings.reverse, backwards)
    replace(is_fall & (peak > HARD_G), settings.weaken, weakened)
    if windows.shape[1] == 3:
        replace(calm, settings.handle, lambda chosen: handled(chosen, rate_hz))
        replace(calm, settings.knock, lambda chosen: knocked(chosen, rate_hz))
        replace(is_fall, settings.splice, lambda chosen: spliced(chosen, rate_hz), as_fall=True)
        replace(is_fall & (peak > HARD_G), settings.upright, kept_upright, as_fall=True)
        if settings.second_blow:
            lying = is_fall & ((up_before(windows) * up_before(windows.flip(2))).sum(1)[:, 0] < LYING_COSINE)
            replace(lying, settings.second_blow, lambda chosen: struck_twice(chosen, rate_hz), as_fall=True)
        replace(active, settings.jolt if len(falls) else 0, lambda chosen: jolted(chosen, falls, rate_hz))
    return windows, is_fall


def length(vectors: Tensor) -> Tensor:
    """Measure along the axes, several times faster than `Tensor.norm` does."""
    return (vectors * vectors).sum(1, keepdim=True).sqrt().clamp(min=1e-3)


def direction(vectors: Tensor) -> Tensor:
    return vectors / length(vectors)


def between(low: float, high: float, windows: Tensor) -> Tensor:
    return low + (high - low) * torch.rand(len(windows), 1, device=windows.device)


def offsets(windows: Tensor) -> Tensor:
    return torch.arange(windows.shape[2], device=windows.device) - windows.shape[2] // 2


def up_before(windows: Tensor) -> Tensor:
    return direction(windows[:, :, : max(1, windows.shape[2] // 4)].mean(2, keepdim=True))


def posture(windows: Tensor, rate_hz: float, seconds: float = POSTURE_S) -> Tensor:
    reach = min(round(seconds * rate_hz / 2), windows.shape[2] // 2)
    return torch.nn.functional.avg_pool1d(windows, 2 * reach + 1, 1, reach, count_include_pad=False)


def frames(windows: Tensor) -> Tensor:
    """Find each window's own axes, as columns: up before the peak, where the body turns to, and across both."""
    middle, up = windows.shape[2] // 2, up_before(windows)
    after = windows[:, :, middle:].mean(2, keepdim=True)
    askew = after + after.new_tensor([[0.003], [0.005], [0.007]])  # so that a body that never turns has axes too
    across = torch.nn.functional.normalize(torch.linalg.cross(up, askew, dim=1), dim=1)
    leaning = (across * windows[:, :, middle * 4 // 5 : middle + 1]).sum((1, 2), keepdim=True)
    return torch.cat([up, torch.linalg.cross(across, up, dim=1), torch.where(leaning < 0, -across, across)], 2)


def aligned(windows: Tensor) -> Tensor:
    return frames(windows).mT @ windows


def spliced(falls: Tensor, rate_hz: float) -> Tensor:
    """Give each fall the landing of another, which makes many falls of few."""
    others = frames(falls) @ aligned(falls).roll(1, 0)
    fade = torch.sigmoid(10 * (offsets(falls) / rate_hz - between(-0.6, 0.8, falls)))
    return torch.lerp(falls, others, fade[:, None])


def softened(falls: Tensor) -> Tensor:
    """Replay slowly and without the impact, which makes a fall into lying down."""
    speed, force = between(0.4, 0.75, falls), between(0.05, 0.3, falls)
    slow = torch.nn.functional.avg_pool1d(read_at(falls, offsets(falls) * speed), 5, 1, 2, count_include_pad=False)
    slow, *gyro = sensors_of(turning_faster(slow, speed))
    return torch.cat([slow * length(slow) ** (force[:, None] - 1), *gyro], 1)


def backwards(windows: Tensor) -> Tensor:
    return turning_faster(windows.flip(2), -1 if windows.shape[1] > 3 else 1)


def weakened(falls: Tensor) -> Tensor:
    """Keep a fall's pace and lower its peak to about 2 g, which at the wrist makes it a gesture."""
    falls, *gyro = sensors_of(falls)
    magnitude = length(falls)
    force = between(1.4, 2.4, falls).log()[:, None] / magnitude.amax(2, keepdim=True).log()
    return torch.cat([falls * magnitude ** (force - 1), *gyro], 1)


def handled(windows: Tensor, rate_hz: float) -> Tensor:
    """Turn the sensor over while waving or shaking it, as when it is put on, taken off or carried."""
    seconds = offsets(windows) / rate_hz
    turned = rotations(len(windows), 150, windows.device) @ windows
    progress = torch.sigmoid((seconds - between(-1, 0.7, windows)) / between(0.1, 0.5, windows))
    turning = direction(torch.lerp(windows, turned, progress[:, None])) * length(windows)
    burst = torch.sigmoid(12 * (between(0.4, 1.2, windows) - (seconds - between(-0.5, 0.5, windows)).abs()))
    phase = 2 * math.pi * (between(1.5, 7, windows) * seconds + between(0, 1, windows))
    swing = torch.randn(len(windows), 3, 2, device=windows.device) @ torch.stack([phase.sin(), phase.cos()], 1)
    return turning + (between(0.1, 1.2, windows) * burst)[:, None] * swing


def knocked(windows: Tensor, rate_hz: float) -> Tensor:
    """Strike a wearer who neither descends nor turns, as a door frame, a pothole or a faulty sample does."""
    up = up_before(windows)
    calmed = torch.lerp(up, windows, between(0, 1, windows)[:, None] ** 2)
    return calmed + blow(windows, up, between(1, 8, windows), rate_hz)


def struck_twice(falls: Tensor, rate_hz: float) -> Tensor:
    """Centre the window on a harder blow after the fall's own, as when the knees land first and the trunk later."""
    moved = read_at(falls, offsets(falls) + (between(0.4, 1.6, falls) * rate_hz).round())
    up = direction(moved[:, :, falls.shape[2] // 2, None])
    return moved + blow(falls, up, between(0.8, 1.5, falls) * length(falls).amax(2), rate_hz)


def blow(windows: Tensor, up: Tensor, height_g: Tensor, rate_hz: float) -> Tensor:
    """Make one short pulse at the centre, mostly upwards."""
    pulse = height_g * torch.exp(-((offsets(windows) / rate_hz / between(0.015, 0.08, windows)) ** 2))
    heading = direction(up + between(0, 1.5, windows)[:, None] ** 2 * torch.randn_like(up))
    return heading * pulse[:, None]


def jolted(windows: Tensor, falls: Tensor, rate_hz: float) -> Tensor:
    """Add the impacts of falls to activity that goes on, as in a stumble or a collision in a game."""
    falls = falls[torch.randint(len(falls), (len(windows),), device=falls.device)]
    near_peak = torch.sigmoid(12 * (between(0.2, 0.7, windows) - (offsets(windows) / rate_hz).abs()))
    impact = (falls - posture(falls, rate_hz)) * near_peak[:, None]
    mirror = direction(up_before(falls) - direction(windows.mean(2, keepdim=True)))  # from the faller's up to theirs
    return windows + impact - 2 * mirror * (mirror * impact).sum(1, keepdim=True)


def kept_upright(falls: Tensor) -> Tensor:
    """Take most of the turn out of a fall and keep its force, as if it ended kneeling or seated."""
    turn = between(0.1, 0.5, falls)[:, None]
    return direction(torch.lerp(up_before(falls), direction(falls), turn)) * length(falls)
