"""Random changes to a batch of windows, as other sensors, mountings and bodies would make them."""

import math

import torch
from torch import Tensor

from falldl.signals.units import STANDARD_GRAVITY
from falldl.signals.windows import WindowSpec
from falldl.training.config import Augment

GYRO_RANGE_PER_G = math.radians(125)  # sensors offer 250°/s with 2 g, and so on up to 2,000°/s with 16 g


def augment(windows: Tensor, settings: Augment, spec: WindowSpec) -> Tensor:
    """Change each window of an (n, channels, length) batch on its own. SMV windows are not rotated.

    A gyroscope turns with the accelerometer, and takes the errors that are given in g as rad/s.
    """
    (count, channels, length), rate_hz = windows.shape, spec.rate_hz

    def uniform(limit: float, *shape: int) -> Tensor:
        return (2 * torch.rand(count, *shape, device=windows.device) - 1) * limit

    def at(signal: Tensor, offsets: Tensor) -> Tensor:
        return read_at(signal, offsets, spec.before)

    time = torch.arange(length, device=windows.device).expand(count, length) - spec.before
    if settings.lever_m and channels == 6:
        windows = worn_elsewhere(windows, uniform(settings.lever_m, 3, 1), rate_hz)
    if settings.warp or settings.shift_s:
        speed, shift = 1 + uniform(settings.warp, 1), uniform(settings.shift_s * rate_hz, 1)
        windows = turning_faster(at(windows, time * speed + (shift if spec.after else -shift.abs())), speed)
    if settings.min_rate_hz and settings.min_rate_hz < rate_hz:
        step = 1 + uniform(1, 1).clamp(min=0) * (rate_hz / settings.min_rate_hz - 1)  # half keep their rate
        is_held = spec.resampler == "causal"
        windows = at(windows, (time / step).floor() * step) if is_held else at(at(windows, time * step), time / step)
    if settings.cut_off:  # as when a recording starts just before the peak, or ends just after it
        reach = (0.6 + uniform(0.4, 2)) * windows.new_tensor([spec.before, spec.after])
        reach = torch.where(uniform(1, 2).abs() < settings.cut_off, reach, length).round()
        windows = at(windows, time.clamp(-reach[:, :1], reach[:, 1:]))
    if settings.rotate_deg:
        windows = rotated(windows, settings.rotate_deg)
    if settings.gain:
        windows = windows * (1 + uniform(settings.gain, channels, 1))
    if settings.offset_g:
        windows = windows + uniform(settings.offset_g, channels, 1)
    if settings.noise_g:
        windows = windows + uniform(settings.noise_g, 1, 1) * torch.randn_like(windows)
    if settings.clip_g:
        ranges = windows.new_tensor(settings.clip_g)
        limit = ranges[torch.randint(len(ranges), (count, 1, 1), device=windows.device)]
        limit = turning_faster(limit.expand(count, channels, 1), GYRO_RANGE_PER_G)
        windows = windows.clamp(-limit, limit)
    return windows


def sensors_of(windows: Tensor) -> tuple[Tensor, ...]:
    """Give the accelerometer's channels, and the gyroscope's if there is one. A sensor has one channel or three."""
    return windows.chunk(2, 1) if windows.shape[1] % 2 == 0 else (windows,)


def turning_faster(windows: Tensor, factor: Tensor | float) -> Tensor:
    acceleration, *gyro = sensors_of(windows)
    factor = factor[:, None] if isinstance(factor, Tensor) else factor
    return torch.cat([acceleration, gyro[0] * factor], 1) if gyro else windows


def worn_elsewhere(windows: Tensor, lever_m: Tensor, rate_hz: float) -> Tensor:
    """Give what the sensor would feel at another place on a rigid body, such as the back in place of the buckle."""
    force, turn = sensors_of(windows)
    smooth, lever_m = torch.nn.functional.avg_pool1d(turn, 3, 1, 1, count_include_pad=False), lever_m.expand_as(turn)
    tangential = torch.cross(torch.diff(smooth, prepend=smooth[:, :, :1]) * rate_hz, lever_m, 1)
    centripetal = torch.cross(turn, torch.cross(turn, lever_m, 1), 1)
    return torch.cat([force + (tangential + centripetal) / STANDARD_GRAVITY, turn], 1)


def rotated(windows: Tensor, max_deg: float) -> Tensor:
    if windows.shape[1] % 3:
        return windows
    turn = rotations(len(windows), max_deg, windows.device)
    return torch.cat([turn @ vectors for vectors in sensors_of(windows)], 1)


def read_at(windows: Tensor, offsets: Tensor, origin: int | None = None) -> Tensor:
    """Interpolate at (n, length) offsets from a sample, by default the middle one. Past the ends the edge repeats."""
    last = windows.shape[2] - 1
    position = (offsets + (last // 2 if origin is None else origin)).clamp(0, last)[:, None].expand_as(windows)
    below = position.long()
    return torch.lerp(windows.gather(2, below), windows.gather(2, (below + 1).clamp(max=last)), position - below)


def rotations(count: int, max_deg: float, device: torch.device) -> Tensor:
    """Draw rotations of up to `max_deg` about any axis; at 180, uniformly among all rotations."""
    quaternion = torch.nn.functional.normalize(torch.randn(count, 4, device=device))
    axis = torch.nn.functional.normalize(quaternion[:, 1:])
    angle = (2 * quaternion[:, 0].abs().clamp(max=1).acos() * math.radians(max_deg) / math.pi)[:, None, None]
    identity = torch.eye(3, device=device)
    cross = torch.linalg.cross(identity[None], axis[:, None].expand(count, 3, 3))
    return identity + angle.sin() * cross + (1 - angle.cos()) * cross @ cross
