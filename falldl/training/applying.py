"""Keys that assume a kind of window. One that cannot apply is refused, and not ignored."""

from falldl.common.errors import FalldlError
from falldl.signals.windows import WindowSpec
from falldl.training.config import Config

AROUND_A_PEAK = ("handle", "splice", "upright", "jolt", "knock", "second_blow")  # which invent a posture or a blow
DECOYS = ("soften", "reverse", "weaken", *AROUND_A_PEAK)


def check_keys_apply(config: Config, spec: WindowSpec) -> None:
    data, trigger = config.data, config.trigger.build()
    ruled_out = (
        (trigger.is_preimpact(spec), "a window that ends before the impact", (*DECOYS, "min_turn_deg", "rehearse")),
        (trigger.kind != "peak", f"trigger.kind: {trigger.kind}", ("reverse", *AROUND_A_PEAK)),
        (spec.has_gyro, "a gyroscope, whose turns it cannot make up", AROUND_A_PEAK),
        (spec.before != spec.after, "a window whose sides differ", ("reverse",)),
    )
    for holds, what, keys in ruled_out:
        for key in keys if holds else ():
            section, prefix = (data.augment, "data.augment") if key in DECOYS else (data, "data")
            if getattr(section, key):
                raise FalldlError(f"{prefix}.{key} cannot apply to {what}. Set --{prefix}.{key} 0.")
