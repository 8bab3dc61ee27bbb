"""The keys of a system file. Their values are checked by `System`, as they are from Python."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from degrade_env.model.laws import DEFAULT_LAW
from degrade_env.model.system import Costs, Gauge, System
from degrade_env.support import checks
from degrade_env.support.checks import InputError


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Costs(_Table):
    reallocate: Any
    preventive: Any
    corrective: Any
    setup: Any = None
    inspect: Any = None


class _Gauge(_Table):
    new: Any
    decreasing: Any = False


class _Units(_Table):
    time: Any = None
    wear: Any = None


class _System(_Table):
    rates: Any
    volatilities: Any
    failure_level: Any
    costs: _Costs
    correlation: Any = 0.0
    interval: Any = 1.0
    rate_uncertainty: Any = None
    slots: Any = None
    gauge: _Gauge | None = None
    law: Any = DEFAULT_LAW
    reading_error: Any = 0.0
    groups: Any = None
    ageing: Any = 1.0
    part_variation: Any = 0.0
    renewal: Any = "all"
    sets: Any = None
    needed: Any = None
    units: _Units | None = None


_TABLES: dict[tuple[str | int, ...], type[_Table]] = {
    (): _System,
    ("costs",): _Costs,
    ("gauge",): _Gauge,
    ("units",): _Units,
}


def parse_system(fields: Mapping[str, Any]) -> System:
    try:
        parsed = _System.model_validate(fields)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        raise _explain(min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")) from None
    tables = {
        "costs": Costs(**dict(parsed.costs)),
        "gauge": parsed.gauge and Gauge(**dict(parsed.gauge)),
        "units": parsed.units and dict(parsed.units),
    }
    return System(**{**dict(parsed), **tables})


def _explain(error: ErrorDetails) -> InputError:
    table, key = error["loc"][:-1], error["loc"][-1]
    name = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return InputError(f"{name} is missing")
    if error["type"] != "extra_forbidden":
        return InputError(f"{name} must be a table, such as [{name}]")
    for home, model in _TABLES.items():
        if key in model.model_fields:
            place = f"under [{home[0]}]" if home else "above the first [table]"
            return InputError(f"the key {key!r} belongs {place}")
    return checks.unknown(f"{table[0]} key" if table else "key", key, _TABLES[table].model_fields)
