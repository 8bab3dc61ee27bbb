"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

SYSTEM_HELP = (
    "tire, imbalanced, battery, fleet, battery-unknown-rates, tire-noisy, battery-noisy, "
    "pair, pumps, pack, farm, or a system file."
)
FAMILY_HELP = (
    "threshold, slot-aware, filtered, system-replacement, component-replacement, opportunistic, "
    "renewing, idling, breakdown-risk or single-threshold"
)
TUNE_HELP = f"The family to tune: {FAMILY_HELP}; or module:name."

SystemName = Annotated[str, Argument(metavar="SYSTEM", help=SYSTEM_HELP)]
Family = Annotated[str, Option("--policy", help=TUNE_HELP)]
Imbalance = Annotated[str, Option(help="The imbalance that L limits: max-gap or mean-gap.")]
Budget = Annotated[int, Option(help="The most replications that a search may use.")]
Horizon = Annotated[int | None, Option(help="H, the steps in a replication.")]
RateDraws = Annotated[int | None, Option(help="B, the draws of hidden rates in a replication.")]
KnownRates = Annotated[bool, Option("--known-rates", help="Ignore the system's rate_uncertainty.")]
Threads = Annotated[int | None, Option(help="Threads to simulate on. Default: every core.")]
Jobs = Annotated[int | None, Option(help="Processes to work in. Default: one for each core.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a figure, such as plot.png.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write one page, such as report.html.")]
Normalizer = Annotated[Path | None, Option(metavar="FILE", help="The model's VecNormalize file.")]
Numbers = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A number of your own rule.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
MaxFailureRate = Annotated[
    float | None, Option(help="The most breakdowns per unit of time to allow, such as 1e-6.")
]
Precision = Annotated[
    float | None, Option(help="Run until the interval's half-width is this share of the cost.")
]
Bounds = Annotated[
    list[str] | None, Option(metavar="NAME=LOW:HIGH", help="Where to search for a parameter.")
]
Optimizer = Annotated[str, Option(help="A name from `degrade optimizers`, or module:Class.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
