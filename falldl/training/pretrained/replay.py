"""Rehearsal, which is replay with distillation: a network that learns a lab's few windows keeps what its teacher knew.

The teacher is the network as it was loaded. Each step replays windows that are not the lab's, and a squared hinge on
the logits holds the student to the teacher. Without it, a network that never sees everyday life again raises hundreds
of false alarms a day.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from falldl.common.errors import FalldlError
from falldl.datasets.windows import Windows, in_sets_without_falls
from falldl.metrics import has_both_classes
from falldl.models.detector import SCORING_BATCH
from falldl.models.networks.network import Classifier
from falldl.models.registry import build
from falldl.training.batches.augment import augment, read_at, rotated, turning_faster
from falldl.training.batches.decoys import SHAKING_S, backwards, between, centred, offsets, posture, uncentred
from falldl.training.batches.sampling import hard_chances
from falldl.training.config import Config, Data
from falldl.training.pretrained.generator import WindowGenerator
from falldl.training.pretrained.model import Pretrained

STEPS_PER_BUFFER = 40
BUFFER_WINDOWS = 4000  # non-falls, which teacher and student score once
NON_FALLS_PER_STEP, FALLS_PER_STEP = 96, 32
HARD_SHARE = 0.3  # of the non-falls, drawn by how far the student has risen on them
PSEUDO_FALL_SHARE, ENOUGH_FALLS = 0.25, 20  # of the falls for a lab without any; and from how many it needs none
# These are logits, counted from the threshold.
ONE_CLASS_MARGIN = 2.0  # a lab of one class is not pushed further
NON_FALL_MARGIN = 1.0  # known non-falls are held this far below, even if the teacher alarms on them
FREE_BELOW, FREE_ABOVE = 3.0, 4.0  # further out, a logit decides nothing, and may move freely


@dataclass
class Replay:
    """An `Objective`: on non-falls the student may not score higher than the teacher, and on falls not lower.

    Attributes:
        teacher: The network as it was at the start.
        own: The windows that the student learns with their labels, and of which others are made up.
        everyday: Windows of the supporting datasets without falls.
        generator: Of windows like the teacher's own training windows, if it has one.
    """

    teacher: Classifier
    own: Windows
    everyday: Windows
    generator: WindowGenerator | None
    data: Data
    buffer: list[tuple[Tensor, Tensor]] = field(default_factory=list)  # each step's windows, and their logits' limits
    epoch: int = 0

    @classmethod
    def of(cls, config: Config, pretrained: Pretrained, train: Windows) -> "Replay":
        with torch.random.fork_rng(devices=[]):
            teacher = build(config.model, train.spec)
        if not isinstance(teacher, Classifier):
            raise FalldlError(f"{config.model['name']} learns no falls, and cannot rehearse. Set data.rehearse: 0.")
        pretrained.load_into(teacher, train)
        teacher.threshold = pretrained.model.threshold
        everyday = in_sets_without_falls(train.info) & ~np.isin(train.info.dataset, config.data.dataset)
        return cls(teacher.eval(), train[~everyday], train[everyday], pretrained.generator(train.spec), config.data)

    @cached_property
    def threshold(self) -> float:
        """The teacher's, as a logit."""
        return float(torch.tensor(self.teacher.threshold).logit(1e-4))

    def margins(self, logits: Tensor, is_fall: Tensor) -> Tensor:
        """Count the lab's logits from the threshold. One class alone would drag all scores along, so it stops early."""
        margins = logits - self.threshold
        if has_both_classes(self.own.is_fall):
            return margins
        return torch.where(is_fall, margins.clamp(max=ONE_CLASS_MARGIN), margins.clamp(min=-ONE_CLASS_MARGIN))

    def training_loss(self, network: Classifier, windows: Tensor, is_fall: Tensor) -> Tensor:
        # The teacher's statistics rest on far more data than a lab's, and it scores without dropout.
        network.freeze_norm_and_dropout()
        return network.loss(windows, is_fall) + self.distillation_loss(network)

    def distillation_loss(self, network: Classifier) -> Tensor:
        # Each epoch begins with a new buffer, so that a resumed fit repeats an unbroken one.
        if not self.buffer or self.epoch != network.current_epoch:
            self.epoch = network.current_epoch
            with torch.autocast("cpu", enabled=False), torch.autocast(network.device.type, enabled=False):
                self.buffer = self.fill_buffer(network)
        windows, limits = (part.to(network.device) for part in self.buffer.pop())
        excess = network.logits(windows) - limits
        risen, dropped = excess[:NON_FALLS_PER_STEP].relu(), (-excess[NON_FALLS_PER_STEP:]).relu()
        return self.data.rehearse * (risen.square().mean() + dropped.square().sum() / FALLS_PER_STEP)

    def fill_buffer(self, network: Classifier) -> list[tuple[Tensor, Tensor]]:
        each = BUFFER_WINDOWS // len(self.sources)
        pool = self.varied(torch.cat([draw(each) for draw in self.sources]))
        ceilings = logits_of(self.teacher, pool).clamp(min=self.threshold - FREE_BELOW)
        ceilings[each:].clamp_(
            max=self.threshold - NON_FALL_MARGIN
        )  # only the made-up ones, which come first, may be falls
        risen = (logits_of(network, pool) - ceilings).relu().square().nan_to_num(0, 0) + 1e-9
        chances = (1 - HARD_SHARE) / len(pool) + HARD_SHARE * risen / risen.sum()
        drawn = torch.multinomial(chances, STEPS_PER_BUFFER * NON_FALLS_PER_STEP, replacement=True).view(
            STEPS_PER_BUFFER, -1
        )
        windows, limits = pool[drawn], ceilings[drawn]
        if self.generator:
            falls = self.varied(self.generator.falls.draw(STEPS_PER_BUFFER * FALLS_PER_STEP))
            falls = self.with_pseudo_falls(falls, pool[:each], ceilings[:each])
            floors = logits_of(self.teacher, falls).clamp(max=self.threshold + FREE_ABOVE)
            windows = torch.cat([windows, falls.unflatten(0, (STEPS_PER_BUFFER, -1))], 1)
            limits = torch.cat([limits, floors.view(STEPS_PER_BUFFER, -1)], 1)
        return list(zip(windows, limits))

    def with_pseudo_falls(self, falls: Tensor, invented: Tensor, logits: Tensor) -> Tensor:
        """Mix in made-up windows that the teacher takes for falls, or every score on the lab's sensor would sink."""
        like_falls = (logits - self.threshold).sigmoid().square() + 1e-12
        pseudo_falls = invented[torch.multinomial(like_falls, len(falls), replacement=True)]
        share = PSEUDO_FALL_SHARE * (1 - self.own.is_fall.sum() / ENOUGH_FALLS)
        return torch.where(torch.rand(len(falls), 1, 1) < share, pseudo_falls, falls)

    @cached_property
    def sources(self) -> list[Callable[[int], Tensor]]:
        spec = self.own.spec
        own = centred(torch.from_numpy(self.own.x), spec)
        found: list[Callable[[int], Tensor]] = [lambda count: uncentred(made_up(own, count, spec.rate_hz), spec)]
        if self.generator:
            found.append(self.generator.non_falls.draw)
        if len(self.everyday):
            real, chances = map(torch.from_numpy, (self.everyday.x, hard_chances(self.teacher, self.everyday)))
            found.append(lambda count: real[torch.multinomial(chances, count, replacement=True)])
        return found

    def varied(self, windows: Tensor) -> Tensor:
        return augment(windows, self.data.augment, self.own.spec)


def logits_of(network: Classifier, windows: Tensor) -> Tensor:
    with torch.no_grad():
        return torch.cat(
            [network.logits(batch.to(network.device)).float().cpu() for batch in windows.split(SCORING_BATCH)]
        )


def made_up(windows: Tensor, count: int, rate_hz: float) -> Tensor:
    """Join the start of one window to the end of another, shake it as a third does, and change its pace."""
    first, second, third = (rotated(windows[torch.randint(len(windows), (count,))], 180) for _ in range(3))
    second = torch.where(torch.rand(count, 1, 1) < 0.3, backwards(first), second)
    fade = torch.sigmoid((offsets(first) / rate_hz - between(-0.7, 0.7, first)) / between(0.08, 0.4, first))
    joined = torch.lerp(first, second, fade[:, None])
    shaken = torch.lerp(posture(joined, rate_hz, SHAKING_S), joined, between(0.3, 1.8, joined)[:, None])
    shaken += (third - posture(third, rate_hz, SHAKING_S)) * between(0, 1, third)[:, None]
    speed = between(-0.5, 0.5, shaken).exp()
    return turning_faster(read_at(shaken, offsets(shaken) * speed), speed)
