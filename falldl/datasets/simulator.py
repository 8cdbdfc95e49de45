"""Simulated waist signals, for demos and tests. They say nothing about real people.

A trial is a posture (which way gravity points in the body's frame) and a load (the force along it).
Jumps and stumbles hit as hard as falls, and lying down ends like one, so no single cue separates them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from falldl.datasets.recording import Activity, Recording

SIMULATED = "the signals are simulated, and say nothing about real people"
RATE_HZ, SECONDS = 100, 10
TIME = np.arange(RATE_HZ * SECONDS) / RATE_HZ
HEADINGS = {"forward": 0.0, "lateral": np.pi / 2, "backward": np.pi}
ACTIVITIES = [
    Activity("walk", effort="standard", walking=True),
    *(Activity(name, effort="basic") for name in ("sit", "lie_down")),
    *(Activity(name, effort="sporting", near_fall=name == "stumble") for name in ("jog", "jump", "stumble")),
    *(Activity(f"fall_{way}", is_fall=True, direction=way) for way in ("forward", "backward", "lateral")),
]


@dataclass
class Body:
    """One trial in the making: lean from upright in radians, towards `heading`, and load in g."""

    rng: np.random.Generator
    cadence_hz: float
    vigour: float

    def __post_init__(self) -> None:
        self.lean, self.load, self.sway = np.zeros_like(TIME), np.ones_like(TIME), np.zeros_like(TIME)
        self.heading = 0.0
        self.event_s = self.rng.uniform(4, 6)

    def step(self, until_s: float = np.inf, pace: float = 1.0, force: float = 0.3) -> None:
        phase = 2 * np.pi * self.cadence_hz * pace * TIME + self.rng.uniform(0, 2 * np.pi)
        envelope = self.vigour * force * (1 - ramp(until_s, 0.4)) * (1 + 0.15 * np.sin(0.9 * TIME + phase[0]))
        self.load += envelope * (np.maximum(np.sin(phase), -0.5) + 0.3 * np.sin(2 * phase))
        self.sway += 0.3 * envelope * np.sin(phase / 2)

    def drop(self, at_s: float, depth: float, seconds: float, peak_g: float) -> None:
        """Unload for `seconds`, then hit, and ring a little."""
        self.load -= depth * bump(at_s - seconds / 2 - 0.05, seconds / 2.5)
        self.load += (peak_g - 1) * (bump(at_s, 0.045) + 0.25 * bump(at_s + self.rng.uniform(0.15, 0.3), 0.06))
        self.sway += 0.25 * peak_g * self.rng.normal() * bump(at_s + 0.03, 0.04)

    def perform(self, activity: Activity) -> None:
        draw, at = self.rng.uniform, self.event_s
        if activity.direction:
            self.heading = HEADINGS[activity.direction] * self.rng.choice([-1, 1]) + draw(-0.4, 0.4)
            self.step(until_s=at - 0.7, force=self.rng.choice([0.0, 0.3, 0.9]))
            descent = draw(0.45, 1.0)
            self.drop(at, draw(0.35, 0.85), descent, draw(2.0, 5.5))
            self.lean += draw(0.95, 1.65) * ramp(at - descent / 2, descent)
        elif activity.name in ("walk", "jog"):
            self.step(**({"pace": 1.5, "force": draw(1.0, 1.9)} if activity.name == "jog" else {}))
        elif activity.name == "sit":
            self.heading = np.pi
            self.drop(at, draw(0.1, 0.45), 0.6, draw(1.3, 3.0))
            self.lean += draw(0.1, 0.7) * ramp(at, 1.0)
        elif activity.name == "lie_down":
            self.heading = draw(np.pi / 2, 3 * np.pi / 2)
            self.drop(at, draw(0.05, 0.4), 0.7, draw(1.2, 2.7))
            self.lean += draw(1.2, 1.6) * ramp(at + draw(-0.2, 0.7), draw(1.0, 2.4))
        elif activity.name == "jump":
            self.load += draw(0.8, 1.4) * bump(at - 0.6, 0.12)
            self.drop(at, 1.0, draw(0.3, 0.45), draw(3.0, 6.0))
        else:  # a stumble
            self.step()
            self.drop(at, draw(0.4, 0.8), 0.4, draw(2.5, 5.0))
            self.lean += draw(0.3, 0.9) * bump(at, draw(0.3, 0.8))

    def samples(self) -> np.ndarray:
        """Give forward, sideways and upward force in the body's frame."""
        across = -np.sin(self.lean)
        gravity = np.column_stack([across * np.cos(self.heading), across * np.sin(self.heading), np.cos(self.lean)])
        return gravity * np.maximum(self.load, 0.05)[:, None] + self.sway[:, None] * [0.6, 0.8, 0]

    def turns(self) -> np.ndarray:
        """Give the rates of turn in rad/s: the lean's, and a twist that goes with the sway."""
        tipping = np.gradient(self.lean, TIME)[:, None] * [-np.sin(self.heading), np.cos(self.heading), 0]
        return tipping + self.sway[:, None] * [0, 0, 0.8]


def bump(at_s: float, width_s: float) -> np.ndarray:
    return np.exp(-(((TIME - at_s) / width_s) ** 2))


def ramp(at_s: float, seconds: float) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(4 * (TIME - at_s) / seconds)


def simulate(subjects: int = 12, repeats: int = 5, seed: int = 0) -> Iterator[Recording]:
    """Yield every activity `repeats` times for subjects with their own gait and sensor tilt."""
    from scipy.spatial.transform import Rotation

    rng, gyro_rng = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    for subject in (f"S{number:02d}" for number in range(1, subjects + 1)):
        cadence, vigour, gain = rng.uniform(1.5, 2.1), rng.uniform(0.75, 1.3), rng.uniform(0.96, 1.04, 3)
        tilt = Rotation.from_rotvec(rng.normal(0, 0.18, 3))
        for activity in ACTIVITIES:
            for repeat in range(1, repeats + 1):
                body = Body(rng, cadence, vigour)
                body.perform(activity)
                samples = tilt.apply(body.samples()) * gain + rng.normal(0, 0.025, (len(TIME), 3))
                name = f"{subject}/{activity.name}_{repeat}"
                impact_s = body.event_s if activity.is_fall else None  # a stride before the fall may hit harder
                gyro = tilt.apply(body.turns()) + gyro_rng.normal(0, 0.02, (len(TIME), 3))
                yield Recording(
                    samples, RATE_HZ, activity, subject, name=name, up_axis="+z", impact_s=impact_s, gyro=gyro
                )
