"""A falldl command against a library that merely loads the same files, in turns, the best of a few of each."""

import subprocess
import sys
from pathlib import Path

from measuring import run

TIMED = "import time\n{imports}\nstart = time.perf_counter()\n{load}\nprint(time.perf_counter() - start)"


def write(kind, place, amount):
    run(sys.executable, Path(__file__).with_name("recordings.py"), kind, place, amount)


def load_seconds(imports, load):
    """Time a statement in a new process, without its imports."""
    script = TIMED.format(imports=imports, load=load)
    return float(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)


def compare(title, command, peers, rounds=3, **environment):
    """`peers` maps a name to imports and a statement. The command's time includes starting Python."""
    ours, theirs = [], []
    for number in range(rounds):
        ours.append(run(*command, **environment))
        # After the first round only the fastest library is worth the time.
        names = [min(theirs)[1]] if number else peers
        theirs += [(load_seconds(*peers[name]), name) for name in names]
    seconds, memory = min(ours)[0], max(memory for _, memory in ours)
    loads = ", ".join(f"{name} {min(s for s, own in theirs if own == name):.2f} s" for name in peers)
    print(
        f"{title}: {seconds:.2f} s, {memory:.0f} MB; {loads}; {seconds / min(theirs)[0]:.2f} times as long", flush=True
    )
