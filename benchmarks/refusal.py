"""How long a mistyped key takes to be refused, against one of the model's, which waits for Lightning's import."""

import statistics
import subprocess
import sys
import time

from falldl.common.console import print_table


def seconds(verb, key):
    began = time.perf_counter()
    command = [sys.executable, "-m", "falldl", verb, "--config", "sisfall_cnn.yaml", key, "1"]
    if subprocess.run(command, capture_output=True).returncode != 2:
        raise SystemExit(f"{key} was not refused")
    return time.perf_counter() - began


if __name__ == "__main__":
    cases = [("fit", "--model.widht"), ("fit", "--data.rate"), ("tune", "--tune.trails"), ("study", "--study.gird")]
    times = [statistics.median(seconds(*case) for _ in range(3)) for case in cases]
    print_table([{"command": " ".join(case), "s": s, "share": s / times[0]} for case, s in zip(cases, times)])
