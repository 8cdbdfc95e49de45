"""A study of eight cells with one job and with two."""

import tempfile

from measuring import FALLDL, run

STUDY = ("study", "--config", "umafall_cnn.yaml", "--seeds", *range(8))
times = {}
for jobs in (1, 2):
    with tempfile.TemporaryDirectory() as out:
        times[jobs], _ = run(*FALLDL, *STUDY, "--jobs", jobs, "--out", out)
print(f"--jobs 1: {times[1]:.0f} s, --jobs 2: {times[2]:.0f} s: {times[1] / times[2]:.2f} times as fast")
