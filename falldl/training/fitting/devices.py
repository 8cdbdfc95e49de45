"""The device of a fit. These networks train in seconds on a CPU, so it takes no other unless one is named."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

from falldl.common.errors import FalldlError, first_line, is_machine_fault
from falldl.training.trainer_keys import Training

ON_THE_CPU = "Pass --trainer.accelerator cpu, or mend the device and repeat the command"


def device_of(settings: Training) -> str:
    """Name the kind of device, without touching it."""
    if settings.accelerator == "gpu":
        return "mps" if torch.backends.mps.is_built() else "cuda"
    return "cpu" if settings.accelerator == "auto" else settings.accelerator


def precision_of(settings: Training) -> str:
    """Lightning takes bfloat16 on a CPU, where float16 is asked for."""
    bits = str(settings.precision).partition("-")[0]
    return "32-true" if bits == "32" else f"{'bf16' if device_of(settings) == 'cpu' else bits}-mixed"


def check_device(settings: Training) -> None:
    device = device_of(settings)
    if device not in ("cuda", "mps"):
        return
    try:
        torch.ones(1, device=device).add(1).item()
    except (RuntimeError, AssertionError, OSError, torch.cuda.DeferredCudaCallError) as error:
        raise FalldlError(f"The device {device} cannot be used ({first_line(error)}). {ON_THE_CPU}.") from error


@contextmanager
def using_device(settings: Training) -> Iterator[None]:
    """Lightning and torch's optimisers start CUDA wherever it is said to be available, so a CPU's fit hides it."""
    check_device(settings)
    with ExitStack() as undo:
        if device_of(settings) == "cpu":
            for name, answer in (("is_available", lambda: False), ("device_count", lambda: 0)):
                undo.callback(setattr, torch.cuda, name, getattr(torch.cuda, name))
                setattr(torch.cuda, name, answer)
        try:
            yield
        except RuntimeError as error:
            if not is_machine_fault(str(error)):
                raise
            remedy = "Free some memory, or lower data.batch_size" if device_of(settings) == "cpu" else ON_THE_CPU
            raise FalldlError(f"The device {device_of(settings)} failed ({first_line(error)}). {remedy}.") from error
