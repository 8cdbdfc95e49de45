"""The units and rates that samples may have."""

from falldl.common.errors import FalldlError, unknown

STANDARD_GRAVITY = 9.80665
UNITS_PER_G = {"g": 1.0, "mg": 1000.0, "m/s2": STANDARD_GRAVITY}
MIN_RATE_HZ, MAX_RATE_HZ = 1.0, 10_000.0


def check_rate(rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise FalldlError(f"A rate of {rate_hz:g} Hz is outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. Check it.")


def parse_units(text: str) -> str:
    squeezed = "".join(c for c in text.lower().replace("²", "2") if c.isalnum())
    units = {"ms2": "m/s2", "mss": "m/s2", "mps2": "m/s2", "msec2": "m/s2"}.get(squeezed, squeezed)
    if units not in UNITS_PER_G:
        raise unknown("unit", text, UNITS_PER_G)
    return units
