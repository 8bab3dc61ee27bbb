"""CPU seconds of `degrade advise` with its tuning kept, beside those of `degrade evaluate`.

python benchmarks/advice.py
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import degrade_env as de

LOG = Path(__file__).parents[1] / "docs" / "simulated-car-log.csv"
# Each later call is timed this often, and its quickest counts.
ROUNDS = 3


def children_seconds() -> float:
    """The CPU time of all the commands that have ended so far."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds(*words: object) -> float:
    """The CPU time of one `degrade` command."""
    before = children_seconds()
    command = [sys.executable, "-m", "degrade_env", *map(str, words), "--threads", "1"]
    subprocess.run(command, check=True, capture_output=True)
    return children_seconds() - before


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["DEGRADE_CACHE"] = folder
        fitted = de.fit(LOG, decreasing=True)
        car = Path(folder) / "car.toml"
        costs = de.Costs(40, 750, 5_000)
        de.save_system(fitted.system(new=8, worn_out=1.6, interval=3_000, costs=costs), car)
        calls = {
            "evaluate tire": ("evaluate", "tire", "--L", 5.72, "--M", 11.77),
            "advise tire": ("advise", "tire", "--wear", "front=8,rear=2"),
            "advise the car from its log": ("advise", car, "--log", LOG),
        }
        first = {name: seconds(*words) for name, words in calls.items()}
        rounds = [{name: seconds(*words) for name, words in calls.items()} for _ in range(ROUNDS)]
    later = {name: min(times[name] for times in rounds) for name in calls}
    for name in calls:
        ratio = later[name] / later["evaluate tire"]
        print(f"{name}: first {first[name]:.1f} s, later {later[name]:.1f} s, ratio {ratio:.2f}")


if __name__ == "__main__":
    main()
