"""What a system is: N slots, in which wear grows by correlated increments.

The slots are in series, unless `needed` makes the system k-out-of-N. Each field is checked when a
system is made. The functions of `checks` return the value in a standard form, or raise an
`InputError`. Unless they are given a `minimum`, they refuse a number under 0 and a count under 1.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from degrade_env.model.ageing import MOST_VARIATION, Ageing, AgeingCurve, checked_ageing
from degrade_env.model.costs import Costs as Costs
from degrade_env.model.features import Feature, features_in, fields_of
from degrade_env.model.laws import DEFAULT_LAW, Law
from degrade_env.model.laws.checking import checked_law
from degrade_env.model.units import Units
from degrade_env.support import checks
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError

# Round limits, chosen by judgement, on the slots and on the life in inspections. A longer life is
# most often a mistake in the units.
MAX_SLOTS = 1_000
MAX_LIFE = 100_000
RENEWALS = "all", "parts"
# A failed part shows a reading this many reading errors beyond the failure level. A working part
# practically never reads so high, so a policy can tell the two apart.
_FAILED_ERRORS = 10
# How far rounding may take a correlation matrix from being symmetric and positive semi-definite.
_CORRELATION_ROUNDING = 1e-9


def set_frozen_fields(instance: object, **fields: Any) -> None:
    """Put checked values in place on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


@dataclass(frozen=True)
class Gauge:
    """How an instrument shows wear: the reading of a new part, and whether readings fall.

    Attributes:
        new: what a new part reads.
        decreasing: whether readings fall with wear, as tread depth does.
    """

    new: float
    decreasing: bool = False

    def __post_init__(self) -> None:
        set_frozen_fields(self, new=checks.number("gauge.new", self.new, minimum=-checks.LARGEST))
        if not isinstance(self.decreasing, bool):
            raise InputError(f"gauge.decreasing must be true or false, not {self.decreasing!r}")

    def wear(self, reading: float) -> float:
        return self.new - reading if self.decreasing else reading - self.new

    def reading(self, wear: float) -> float:
        return self.new - wear if self.decreasing else self.new + wear


@dataclass(frozen=True)
class Evidence:
    """How much of a log stands behind a system's numbers. Advice allows for what that leaves open.

    Attributes:
        increments: of a typical slot.
        gap: the usual time from one reading to the next.
        gauge_step: what the readings were rounded to, or 0.
    """

    increments: int
    gap: float
    gauge_step: float = 0.0

    def __post_init__(self) -> None:
        set_frozen_fields(
            self,
            increments=checks.count("evidence.increments", self.increments),
            gap=checks.positive("evidence.gap", self.gap),
            gauge_step=checks.number("evidence.gauge_step", self.gauge_step),
        )


@dataclass(frozen=True, kw_only=True)
class System:
    """Interchangeable components in slots that wear them at different rates.

    Attributes:
        rates: μ, the mean wear per unit of time in each slot.
        volatilities: σ, the standard deviation of one unit of time's wear in each slot.
        failure_level: D. A component fails when its wear reaches it.
        costs: the prices of the actions and of a failure.
        correlation: ρ between slots, as one number or a matrix.
        interval: δ, the time between inspections.
        rate_uncertainty: λ. If given, the true rates are hidden and drawn from Normal(rates, λ²),
            kept positive.
        slots: names for the slots.
        gauge: how readings map to wear, for advice in the instrument's own terms.
        law: the distribution of an increment: "wiener", "gamma" or "inverse-gaussian"; or an object
            with `only_grows = True` and `increment(mean, deviation)`, which gives SciPy's.
        reading_error: e, the standard deviation of a reading about the true wear, as one number or
            one for each slot.
        groups: lists of slot names. A part moves only within its list, and that of a slot in no
            list stays put. By default any part can go anywhere.
        ageing: how an average part's wear grows with its age. A number q gives D (age / D)^q, so 1
            is a constant rate. Pairs [age / D, wear / D] give a broken line through them.
        part_variation: the coefficient of variation of a hidden factor, drawn for each new part,
            that multiplies all its wear.
        renewal: "all" replaces the parts together. "parts" lets an action renew any of them.
        sets: lists of slot names. The parts in a list's slots are renewed together, as on an axle.
        needed: the system breaks down with fewer working parts than this. By default it needs all.
        units: those of time and of wear, with which readings are converted and results worded.
        evidence: how much of a log the numbers were fitted to. Only advice uses it.

    Examples:
        >>> costs = de.Costs(reallocate=1, preventive=10, corrective=100)
        >>> de.System(rates=[2, 0.5], volatilities=[0.6, 0.3], failure_level=15, costs=costs).life
        12.0
    """

    rates: Sequence[float]
    volatilities: Sequence[float]
    failure_level: float
    costs: Costs
    correlation: float | Sequence[Sequence[float]] = 0.0
    interval: float = 1.0
    rate_uncertainty: Sequence[float] | None = None
    slots: Sequence[str] | None = None
    gauge: Gauge | None = None
    # A user's object may have no hash.
    law: str | Law = dataclasses.field(default=DEFAULT_LAW, hash=False)
    reading_error: float | Sequence[float] = 0.0
    groups: Sequence[Sequence[str]] | None = None
    ageing: Ageing = 1.0
    part_variation: float = 0.0
    renewal: str = "all"
    sets: Sequence[Sequence[str]] | None = None
    needed: int | None = None
    units: Units | None = None
    evidence: Evidence | None = None

    def __post_init__(self) -> None:
        self._check_wear()
        self._check_slots()
        if not isinstance(self.costs, Costs):
            raise InputError(f"costs must be a Costs(...), not {self.costs!r}")
        _check_renewal(self)
        set_frozen_fields(self, units=_checked_units(self.units))
        if not isinstance(self.gauge, Gauge | None):
            raise InputError(f"gauge must be a Gauge(...), not {self.gauge!r}")
        if not isinstance(self.evidence, Evidence | None):
            raise InputError(f"evidence must be an Evidence(...), not {self.evidence!r}")
        # This is `life` > MAX_LIFE, written so that rates of 0 are not divided by.
        if self.curve.age_at(self.failure_level) > MAX_LIFE * self.drift.mean():
            raise InputError(
                f"rates are too small: a cycle would last over {MAX_LIFE:,} inspections. "
                "Check the units of rates and failure_level, or give a longer interval"
            )

    def _check_wear(self) -> None:
        """Check and store the fields that say how wear grows and is read."""
        size = len(checks.listed("rates", self.rates))
        if not 1 <= size <= MAX_SLOTS:
            raise InputError(f"rates must list from 1 to {MAX_SLOTS:,} slots, not {size:,}")
        # Tuples of floats keep a system hashable, and an environment's spec valid JSON.
        set_frozen_fields(
            self,
            rates=checks.numbers("rates", self.rates, size),
            volatilities=checks.numbers("volatilities", self.volatilities, size),
            failure_level=checks.positive("failure_level", self.failure_level),
            interval=checks.positive("interval", self.interval),
            correlation=_checked_correlation(self.correlation, size),
            reading_error=_checked_error(self.reading_error, size),
            ageing=checked_ageing(self.ageing),
            part_variation=checks.number(
                "part_variation", self.part_variation, maximum=MOST_VARIATION
            ),
        )
        set_frozen_fields(
            self, law=checked_law(self.law, self.drift.tolist(), self.spread.tolist())
        )
        if self.rate_uncertainty is not None:
            uncertainty = checks.numbers("rate_uncertainty", self.rate_uncertainty, size)
            set_frozen_fields(self, rate_uncertainty=uncertainty)

    def _check_slots(self) -> None:
        """Check and store the slots' names, groups and sets. What restricts nothing is None."""
        size = self.size
        if self.slots is not None:
            set_frozen_fields(self, slots=_checked_names(self.slots, size))
        if self.groups is not None:
            groups = _checked_lists("groups", self.groups, self.slot_names)
            one_holds_all = any(len(group) == size for group in groups)
            set_frozen_fields(self, groups=None if one_holds_all else groups)
        if self.sets is not None:
            sets = _checked_lists("sets", self.sets, self.slot_names)
            set_frozen_fields(self, sets=sets if sets else None)
        if self.needed is not None:
            needed = checks.count("needed", self.needed, maximum=size)
            set_frozen_fields(self, needed=needed if needed < size else None)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        for name in changes:
            checks.one_of("field", name, (field.name for field in dataclasses.fields(self)))
        return dataclasses.replace(self, **changes)

    @property
    def size(self) -> int:
        """N, the number of slots."""
        return len(self.rates)

    @property
    def slot_names(self) -> tuple[str, ...]:
        return tuple(self.slots or (f"slot {i + 1}" for i in range(self.size)))

    @property
    def drift(self) -> Floats:
        """μδ, the mean wear in one interval."""
        return np.asarray(np.multiply(self.rates, self.interval))

    @property
    def spread(self) -> Floats:
        """σ√δ, the standard deviation of the wear in one interval."""
        return np.asarray(np.multiply(self.volatilities, math.sqrt(self.interval)))

    @property
    def reading_errors(self) -> Floats:
        """e for each slot."""
        return np.full(self.size, self.reading_error, dtype=np.float64)

    @property
    def group_labels(self) -> Integers:
        """A number for each slot, which is equal for slots that can exchange their parts."""
        if self.groups is None:
            return np.zeros(self.size, np.int64)
        return _labels(self.groups, self.slot_names)

    @property
    def set_labels(self) -> Integers:
        """A number for each slot, which is equal for slots whose parts are renewed together."""
        return _labels(self.sets or (), self.slot_names)

    @property
    def renews_parts(self) -> bool:
        return self.renewal == "parts"

    @property
    def pays_to_inspect(self) -> bool:
        """Whether a slot is read only when that is asked and paid for."""
        return self.renews_parts and self.costs.inspect is not None

    @property
    def tolerated(self) -> int:
        """How many parts can have failed without a breakdown."""
        return 0 if self.needed is None else self.size - self.needed

    @property
    def failed_reading(self) -> float:
        """What a failed part shows until it is renewed: D, or more where readings have errors."""
        # Under paid inspection, what is shown is the filter's estimate and not a noisy reading.
        error = 0.0 if self.pays_to_inspect else float(self.reading_errors.max())
        return self.failure_level + _FAILED_ERRORS * error

    @property
    def correlation_matrix(self) -> Floats:
        return _as_matrix(self.correlation, self.size)

    @property
    def step_covariance(self) -> Floats:
        """The covariance of the slots' wear in one interval: ρᵢⱼ σᵢ σⱼ δ."""
        return self.correlation_matrix * np.outer(self.spread, self.spread)

    @property
    def life(self) -> float:
        """The intervals that average components would last if they shared the wear evenly."""
        return float(self.curve.age_at(self.failure_level) / self.drift.mean())

    @property
    def curve(self) -> AgeingCurve:
        """Λ. Its `wear_at` gives an average part's wear at an age, and `age_at` is the inverse."""
        return AgeingCurve(self.ageing, self.failure_level)

    @property
    def features(self) -> frozenset[Feature]:
        """The extensions of the basic model that the system uses, such as groups or ageing.

        Each is a member of an enum, whose `value` names the field that turns it on.
        """
        return features_in(self)

    @property
    def part_fields(self) -> list[str]:
        """Which of `ageing` and `part_variation` are in use. With either, parts have ages."""
        # Policies ask at every step, so this does not go through all the `features`.
        in_use = {"ageing": self.ageing != 1, "part_variation": self.part_variation > 0}
        return [name for name, is_used in in_use.items() if is_used]

    @property
    def operating_fields(self) -> list[str]:
        """Which of `needed` (redundancy) and `costs.inspect` (paid inspection) are in use."""
        return fields_of(self.features & {Feature.REDUNDANCY, Feature.PAID_INSPECTION})


def _as_matrix(correlation: float | Sequence[Sequence[float]], size: int) -> Floats:
    matrix = np.full((size, size), correlation, dtype=np.float64)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _checked_correlation(value: Any, size: int) -> float | tuple[tuple[float, ...], ...]:
    checked: float | tuple[tuple[float, ...], ...]
    if checks.is_array(value):
        checked = tuple(
            checks.numbers(f"correlation[{i}]", row, size, minimum=-checks.LARGEST)
            for i, row in enumerate(checks.listed("correlation", value, size))
        )
        matrix = np.array(checked)
        asymmetry = np.abs(matrix - matrix.T).max()
        diagonal_error = np.abs(matrix.diagonal() - 1).max()
        if max(asymmetry, diagonal_error) > _CORRELATION_ROUNDING:
            raise InputError("correlation must be a symmetric matrix with 1 on its diagonal")
        lowest = np.linalg.eigvalsh(matrix)[0]
    else:
        checked = checks.number("correlation", value, minimum=-1, maximum=1)
        # With one ρ for all pairs, the only eigenvalue that can be negative is 1 + (N − 1)ρ.
        lowest = 1 + (size - 1) * min(0.0, checked)
    if lowest < -_CORRELATION_ROUNDING:
        raise InputError(
            f"correlation is not positive semi-definite (it has the eigenvalue {lowest:.3g}), "
            f"so no {size} slots can be correlated this way. Move its entries toward 0"
        )
    return checked


def _checked_names(value: Any, size: int) -> tuple[str, ...]:
    names = tuple(checks.listed("slots", value, size))
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < size:
        raise InputError(f"slots must be distinct names, not {list(names)}")
    return tuple(map(str, names))


def _checked_units(units: Any) -> Units | None:
    """The units, or None if neither is named."""
    if isinstance(units, Mapping):
        for role in units:
            checks.one_of("unit", role, ("time", "wear"))
        units = Units(**units)
    if not isinstance(units, Units | None):
        raise InputError(f'units must be as in Units(time="km", wear="mm"), not {units!r}')
    # A `Units` is false if it names neither.
    return units if units else None


def _checked_error(value: Any, size: int) -> float | tuple[float, ...]:
    if not checks.is_array(value):
        return checks.number("reading_error", value)
    errors = checks.numbers("reading_error", value, size)
    return errors if any(errors) else 0.0


def _checked_lists(field: str, value: Any, names: tuple[str, ...]) -> tuple[tuple[str, ...], ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(g, list | tuple) for g in value):
        raise InputError(f"{field} must be lists of slot names, as in [{list(names[:2])}]")
    lists = tuple(tuple(checks.one_of(f"slot in {field}", n, names) for n in g) for g in value)
    members = [name for slots in lists for name in slots]
    if len(set(members)) < len(members):
        raise InputError(f"{field} name {max(members, key=members.count)!r} twice; a slot has one")
    return lists


def _labels(lists: Sequence[Sequence[str]], names: tuple[str, ...]) -> Integers:
    """For each slot, the number of its list. A slot in no list gets a later number to itself."""
    list_of = {name: label for label, slots in enumerate(lists) for name in slots}
    return np.array([list_of.get(name, len(lists) + slot) for slot, name in enumerate(names)])


def _check_renewal(system: System) -> None:
    costs = system.costs
    if checks.one_of("renewal", system.renewal, RENEWALS) == "parts":
        # This splits the price of a replacement into that of a visit and that of each part. It is
        # called only because it raises if `costs.setup` is missing or impossible.
        costs.visit_and_part(system.size)
        if costs.corrective < costs.preventive:
            raise InputError(
                "a breakdown costs costs.corrective − costs.preventive besides its new parts, so "
                "corrective cannot be under preventive"
            )
    if system.pays_to_inspect and system.rate_uncertainty:
        raise InputError(
            "costs.inspect cannot go with rate_uncertainty where parts are renewed singly: the "
            "rates are learnt from a reading of every slot at every inspection. Leave one out"
        )
