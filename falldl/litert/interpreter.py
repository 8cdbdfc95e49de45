"""A LiteRT file in LiteRT, which is the optional package ai-edge-litert."""

from importlib.util import find_spec

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.litert.file import read_properties
from falldl.runtime.model import Metadata

INSTALL = "pip install ai-edge-litert"


def has_litert() -> bool:
    return find_spec("ai_edge_litert") is not None


def to_codes(window: np.ndarray, scale: float, zero: int) -> np.ndarray:
    return np.clip(np.rint(window / np.float32(scale)) + zero, -128, 127).astype(np.int8)


class LiteModel:
    """Scores one window at a time, on one thread."""

    def __init__(self, content: bytes, name: str = "the LiteRT file") -> None:
        if not has_litert():
            raise FalldlError(f"Running {name} needs LiteRT. Install it with: {INSTALL}")
        from ai_edge_litert.interpreter import Interpreter

        try:
            self.interpreter = Interpreter(model_content=content, num_threads=1)
            self.interpreter.allocate_tensors()
        except (ValueError, RuntimeError) as error:
            raise FalldlError(
                f"{name} is truncated, damaged or not a LiteRT model ({first_line(error)}). Export it again."
            ) from error
        self.content, self.metadata = content, Metadata.from_properties(read_properties(content), name)
        (given,), (found,) = self.interpreter.get_input_details(), self.interpreter.get_output_details()
        self.input, self.output = given["index"], found["index"]
        self.steps = (given["quantization"], found["quantization"]) if given["dtype"] == np.int8 else None

    def score_batch(self, window: np.ndarray) -> np.ndarray:
        """Score a batch of one."""
        self.interpreter.set_tensor(self.input, to_codes(window, *self.steps[0]) if self.steps else window)
        self.interpreter.invoke()
        score = self.interpreter.get_tensor(self.output)
        return (score.astype(np.float32) - self.steps[1][1]) * self.steps[1][0] if self.steps else score

    def score(self, windows: np.ndarray) -> np.ndarray:
        windows = self.metadata.spec.checked(windows)
        return np.array([self.score_batch(window[None])[0] for window in windows], np.float32)
