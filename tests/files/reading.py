import numpy as np

from falldl.files.hints import Hints
from falldl.files.sensor_file import SensorFile


def read(path, **hints):
    """Returns the file, its samples and their times."""
    file = SensorFile(path, Hints(**hints))
    samples, times = zip(*file)
    samples = np.concatenate(samples)
    return file, samples, np.arange(len(samples)) / file.rate_hz if times[0] is None else np.concatenate(times)
