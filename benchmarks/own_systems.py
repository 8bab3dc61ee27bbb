"""CPU seconds to a first answer for a system of one's own, beside those of another commit.

python benchmarks/own_systems.py [--against OTHER_CHECKOUT]

Each is a whole process on one thread, with machine code on disk but no tuning kept.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import degrade_env as de

ROOT = Path(__file__).resolve().parents[1]
LOG = ROOT / "docs" / "simulated-car-log.csv"
BY_THE_AXLE = ["--set", "LF,RF", "--set", "LR,RR", "--setup-cost", "20"]
SCORING = """
import sys, degrade_env as de
score = de.benchmark(sys.argv[1], de.OpportunisticPolicy(0.336, 0.775, 0.647))
print(score.evaluation.cost, score.heuristic, score.difference, score.gap, score.gaps)
"""


def cpu_seconds(checkout: Path, words: list[object]) -> float:
    with tempfile.TemporaryDirectory() as cache:
        settings = {"PYTHONPATH": str(checkout), "DEGRADE_CACHE": cache}
        settings |= dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS"], "1")
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, *map(str, words)]
        subprocess.run(command, check=True, cwd=cache, env=os.environ | settings)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def second_run(checkout: Path, words: list[object]) -> float:
    """The first one compiles."""
    cpu_seconds(checkout, words)
    return cpu_seconds(checkout, words)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another commit")
    other = parser.parse_args().against
    with tempfile.TemporaryDirectory() as folder:
        car = Path(folder) / "car.toml"
        pack = Path(folder) / "pack.toml"
        fitted = de.fit(LOG, decreasing=True)
        costs = de.Costs(40, 750, "unknown")
        de.save_system(fitted.system(new=8, worn_out=1.6, interval=3_000, costs=costs), car)
        de.save_system(de.load_system("pack").replace(part_variation=0.3), pack)
        works = {
            "advice by the axle, at three prices": [
                *("-m", "degrade_env", "advise", car, "--log", LOG, *BY_THE_AXLE)
            ],
            "a score on a variant of pack, with its references": ["-c", SCORING, pack],
        }
        for name, words in works.items():
            own = second_run(ROOT, words)
            print(f"==> {name}: {own:.1f} s", flush=True)
            if other:
                theirs = second_run(other.resolve(), words)
                print(f"==> {theirs / own:.2f}x the other's speed, at {theirs:.1f} s", flush=True)


if __name__ == "__main__":
    main()
