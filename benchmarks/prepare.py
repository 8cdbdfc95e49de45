"""`prepare sisfall` against one pandas.read_csv per file; with --scale, also at ten times the size (9 GB of disk)."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import FALLDL, run, seconds

from falldl.datasets.prepare import raw_folder

CUT = "import falldl; falldl.cut_windows(falldl.load_dataset('sisfall'), falldl.WindowSpec(2.5, 25))"
source = raw_folder("sisfall")
files = sorted(source.rglob("*_R*.txt"))


def read_with_pandas():
    for file in files:
        pd.read_csv(file, header=None)


def measure(folder, data):
    prepared = run(*FALLDL, "prepare", "sisfall", folder, "--force", FALLDL_DATA=data)
    return prepared, run(sys.executable, "-c", CUT, FALLDL_DATA=data)


with tempfile.TemporaryDirectory() as data:
    for file in files:
        file.read_bytes()  # so that both find the files in memory
    rounds = [(seconds(read_with_pandas), measure(source, data)) for _ in range(3)]
    peer, (ours, cut) = (min(times) for times in zip(*rounds))
    print(f"pandas {peer:.1f} s, falldl {ours[0]:.1f} s: {peer / ours[0]:.2f} times as fast")
    print("1x: prepare {:.1f} s, {:.0f} MB; windows {:.1f} s, {:.0f} MB".format(*ours, *cut))
    if "--scale" in sys.argv:
        for copy in range(10):
            for file in files:
                target = Path(data, "big", file.parent.name, file.name.replace("_R", f"_R{copy}"))
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(b"%d,-256,0,0,0,0,0,0,0\n" % copy + file.read_bytes())  # no longer a duplicate
        ours, cut = measure(Path(data, "big"), data)
        print("10x: prepare {:.1f} s, {:.0f} MB; windows {:.1f} s, {:.0f} MB".format(*ours, *cut))
