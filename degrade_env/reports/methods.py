"""The manual's table of methods against features, made from what each method declares."""

from degrade_env.model.features import Feature, Method
from degrade_env.model.methods import METHODS


def markdown_table() -> str:
    header = ["Method", "Slots", *(f"`{feature.value}`" for feature in Feature)]
    rows = [header, ["---"] * len(header)]
    for method in METHODS:
        slots = " or ".join(map(str, method.slots)) if method.slots else "any"
        cells = [_cell(method, feature) for feature in Feature]
        rows.append([f"{method.name.capitalize()}: {method.calls}", slots, *cells])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _cell(method: Method, feature: Feature) -> str:
    if feature in method.needs:
        return "needs"
    if feature in method.supports:
        return "yes"
    return "aside" if feature in method.sets_aside else "no"


if __name__ == "__main__":
    print(markdown_table(), end="")
