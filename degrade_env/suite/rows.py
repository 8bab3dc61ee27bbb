"""The rows of reference scores, and the files in which the named tasks' are shipped."""

import json
from pathlib import Path
from typing import TypedDict

SHIPPED = Path(__file__).with_name("references.json")


class Reference(TypedDict):
    """A policy's label and parameters, and its cost with the ends of its 95% interval."""

    policy: str
    parameters: dict[str, float]
    cost: float
    low: float
    high: float


def reference_row(
    label: str, parameters: dict[str, float], cost: float, interval: tuple[float, float]
) -> Reference:
    # Seven significant digits keep the shipped file short.
    cost, low, high = (float(f"{value:.7g}") for value in (cost, *interval))
    return Reference(policy=label, parameters=parameters, cost=cost, low=low, high=high)


def shipped_references() -> dict[str, list[Reference]]:
    return dict(json.loads(SHIPPED.read_bytes()))


def data_folder(references: Path) -> Path:
    """Where the policies and the default episodes of a file of rows are kept."""
    return references.with_name(f"{references.stem}-data")
