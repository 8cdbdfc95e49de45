"""The 12-bit numbers that ActiGraph and GENEActiv devices write."""

import numpy as np


def twelve_bits(content: np.ndarray) -> np.ndarray:
    """Read each row of bytes as signed numbers of 12 bits, high bit first."""
    rows, size = content.shape
    high, middle, low = (
        np.pad(content, ((0, 0), (0, -size % 3))).reshape(rows, -1, 3).astype(np.uint16).transpose(2, 0, 1)
    )
    at_the_top = np.stack([high << 8 | middle, middle << 12 | low << 4], axis=-1)
    return (at_the_top.view(np.int16) >> 4).reshape(rows, -1)[:, : size * 2 // 3]
