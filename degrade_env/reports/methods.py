"""The manual's table of methods against features, made from what each method declares."""

from collections.abc import Collection

from degrade_env.model.features import Feature, Method
from degrade_env.model.methods import METHODS


def markdown_table() -> str:
    header = ["Method", "Slots", "Refuses", "Sets aside", "Needs"]
    rows = [header, ["---"] * len(header), *map(_row, METHODS)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _row(method: Method) -> list[str]:
    slots = " or ".join(map(str, method.slots)) if method.slots else "any"
    refused = set(Feature).difference(method.supports, method.sets_aside, method.needs)
    return [
        f"{method.name.capitalize()}: {method.calls}",
        slots,
        _fields(refused),
        _fields(method.sets_aside),
        _fields(method.needs),
    ]


def _fields(features: Collection[Feature]) -> str:
    """The fields that turn these features on, in the order in which `Feature` has them."""
    return ", ".join(f"`{feature.value}`" for feature in Feature if feature in features)


if __name__ == "__main__":
    print(markdown_table(), end="")
