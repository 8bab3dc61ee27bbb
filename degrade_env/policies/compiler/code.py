"""From a rule's Python function to machine code.

Numba freezes the globals that a function reads. So compiled rules are kept under a key of their
code and of every value that it refers to, and an edit to any of these compiles anew. Only the
library's own rules are also kept on disk, where their files vouch for them.
"""

import dis
import itertools
import linecache
import re
import threading
import types
import warnings
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, cast

import numba
from numba.extending import is_jitted

from degrade_env.model.acting.renewal import KEEP, RENEW
from degrade_env.policies.compiler.frames import BROKEN, Frame, Slots
from degrade_env.policies.tracking import Recall
from degrade_env.support.checks import InputError
from degrade_env.support.fingerprint import fingerprint
from degrade_env.support.native.compiling import Stage, helper
from degrade_env.support.users_code import attributes, is_users, names_in, references

_REFUSED = {
    "flat": "its indices are not checked; index the array itself",
    "ctypes": "it reads raw memory",
    "as_strided": "it reads raw memory",
    "random": "no seed would repeat it; a random policy can be a plain function",
}
# The rule's stage. It is a template because rules differ in their arguments.
_STAGE = """
def decide(frame: Frame) -> None:
    seen, kept, size, hidden = frame.seen, frame.kept, len(frame.spread), len(frame.expected)
    estimates, ages = len(frame.estimates), len(frame.ages)
    if {is_small} and (size, len(seen), hidden, estimates, ages) != {shape}:
        return  # Never so, and knowing that lets the compiler unroll the loops over the slots.
    for copy in range(frame.copies):
        if {is_screened} and frame.actions[copy] == 0:
            continue
        for slot in range(size):
            seen[slot] = frame.readings[slot, copy]
        for row in range(estimates if {sees_all} else 0):
            seen[frame.estimates_from + row] = frame.estimates[row, copy]
        for slot in range(ages):
            frame.age[slot] = frame.ages[slot, copy]
            if {sees_all}:
                seen[frame.ages_from + slot] = frame.age[slot]
        for slot in range(hidden if {takes_slots} else 0):
            frame.drift[slot] = frame.expected[slot, copy]
        for row in range(len(kept) if {remembers} else 0):
            kept[row] = frame.memory[row, copy]
        {numbers}
        {clearing}
        slots = Slots(
            frame.order[copy if hidden else 0], frame.group_ends, frame.fixed_drift, frame.spread,
            frame.reading_error, frame.failure_level, frame.scratch, kept, frame.exchanges,
            frame.age, frame.parts, {marking}, frame.tracking, copy, frame.sources
        )
        {answer}
        if action == BROKEN:
            frame.actions[copy], frame.steps_left[0] = BROKEN, 0
            return
        frame.actions[copy] = action
        {handing_in}
        for row in range(len(kept) if {remembers} else 0):
            frame.memory[row, copy] = kept[row]
"""
_MARKING = {
    "clearing": """marking = frame.marking
        for slot in range(size):
            marking.renew[slot] = marking.read[slot] = False""",
    "marking": "marking.renew, marking.read, marking",
    "handing_in": """for slot in range(size):
            asked = marking.reading if marking.read[slot] else KEEP
            marking.marks[slot, copy] = RENEW if marking.renew[slot] else asked""",
}
_NO_MARKING = {"clearing": "", "marking": "None, None, None", "handing_in": ""}
_GUARDED = """try:
            {answer}
        except Exception:
            action = BROKEN"""
_PLACE = re.compile(r'File "([^"]+)", line (\d+)')
_FEW_SLOTS = 8
_LONGEST_CAUSE = 300


class Form(NamedTuple):
    """How a rule is called: which of its numbers are whole, and what else it takes.

    A `screen` is a stage that goes first. The rule is then asked only about the copies for which
    that has put anything but "do nothing" in the actions.
    """

    whole: tuple[bool, ...] = ()
    takes_slots: bool = False
    wear_only: bool = True
    memory: int = 0
    recall: Recall = Recall.NO_ESTIMATES
    screen: Stage[Frame] | None = None


class Code:
    """The machine code of a policy. This plain kind is a stage that was written for a block.

    Attributes:
        marks: whether it asks for single parts.
    """

    is_users = False
    is_strict = False
    checks = 0
    python: Any

    def __init__(self, stage: Stage[Frame], *, marks: bool = False, wear_only: bool = True) -> None:
        self._stage = stage
        self.marks = marks
        self.form = Form(wear_only=wear_only)

    def stage_for(self, frame: Frame) -> Stage[Frame]:
        return self._stage


class _RuleCode(Code):
    """A function of one observation, in a loop over the copies.

    Attributes:
        python: the function with its helpers uncompiled.
        is_strict: whether dividing by 0 stops it, as it would with Python's own numbers.
        checks: how often it has been held against Python.
    """

    def __init__(self, function: Any, form: Form) -> None:
        self.form = form
        self._function = function
        self.is_users = self.is_strict = not _is_ours(function)
        self.python = _interpreted(function)
        self.marks = form.takes_slots and _marks_slots(function)
        self._stages: dict[Hashable, Stage[Frame]] = {}

    def stage_for(self, frame: Frame) -> Stage[Frame]:
        # A user's rule compiles in each process anyway, so it may as well suit a small system.
        shape = tuple(
            map(len, (frame.spread, frame.seen, frame.expected, frame.estimates, frame.ages))
        )
        key = (
            shape if self.is_users and shape[0] <= _FEW_SLOTS else (0,) * len(shape),
            self.is_strict,
        )
        with _ONE_AT_A_TIME:
            if key not in self._stages:
                self._stages[key] = self._compile(frame, *key)
        return self._stages[key]

    def _compile(self, frame: Frame, shape: tuple[int, ...], is_strict: bool) -> Stage[Frame]:
        scope = {"__name__": __name__, "Frame": Frame, "Slots": Slots, "BROKEN": BROKEN}
        scope |= {"KEEP": KEEP, "RENEW": RENEW}
        source = _source(self.form, self.is_users, self.marks, shape)
        exec(compile(source, __file__, "exec"), scope)
        function = _positional(self._function)
        decide = cast(Any, scope["decide"])
        if not self.is_users:
            scope["rule"], decide.__name__ = helper(function), function.__name__
            return Stage(decide)
        # The guards use much of Numba's compiler, which is slow to import.
        from degrade_env.policies.compiler.guards import guarded

        def adapt(inner: Any) -> Any:
            return guarded(_with_helpers(inner, adapt), is_strict, is_rule=inner is function)

        scope["rule"], stage = adapt(function), Stage(decide, error_model="numpy")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                stage.code_for(frame)
        except Exception as error:
            raise InputError(_explain(function, error)) from None
        return stage


_compiled: dict[Hashable, Code] = {}
_ONE_AT_A_TIME = threading.Lock()


def code_of(function: Any, form: Form) -> Code:
    key = form, function if _is_ours(function) else fingerprint(function, whole=True)
    return _compiled.get(key) or _compiled.setdefault(key, _RuleCode(function, form))


def place_of(function: Any, line: int | None = None) -> str:
    return _place(function.__code__.co_filename, line or function.__code__.co_firstlineno)


def _is_ours(function: Any) -> bool:
    return str(function.__module__).startswith("degrade_env.")


def _marks_slots(function: Any, callers: tuple[Any, ...] = ()) -> bool:
    """Whether it or a helper mentions `renew` or `read` of one of its own variables."""
    pairs = itertools.pairwise(dis.get_instructions(function))
    if any(
        then.opname == "LOAD_ATTR"
        and then.argval in ("renew", "read")
        and first.opname != "LOAD_GLOBAL"
        for first, then in pairs
    ):
        return True
    helpers = [value.py_func for value in references(function).values() if is_jitted(value)]
    _with_helpers(function, helpers.append)
    inner = [c for c in function.__code__.co_consts if isinstance(c, types.CodeType)]
    if any({"renew", "read"} & {*names_in(code)} for code in inner):
        return True
    # A helper seems to call itself if it mentions an attribute of its own name, such as `math.log`.
    callers = (*callers, function)
    return any(_marks_slots(each, callers) for each in helpers if each not in callers)


def _source(form: Form, is_guarded: bool, marks: bool, shape: tuple[int, ...]) -> str:
    names = [f"number{index}" for index in range(len(form.whole))]
    pairs = enumerate(zip(names, form.whole, strict=True))
    numbers = [f"{name} = {'int' * whole}(frame.numbers[{i}, copy])" for i, (name, whole) in pairs]
    answer = f"action = rule({', '.join(['seen', *names] + ['slots'] * form.takes_slots)})"
    return _STAGE.format(
        numbers="; ".join(numbers),
        answer=_GUARDED.format(answer=answer) if is_guarded else answer,
        is_small=any(shape),
        is_screened=form.screen is not None,
        shape=shape,
        sees_all=not form.wear_only,
        takes_slots=form.takes_slots,
        remembers=form.memory > 0,
        **(_MARKING if marks else _NO_MARKING),
    )


def _positional(function: Any) -> Any:
    """The function with `slots` as an ordinary parameter. Numba calls no keyword-only one."""
    code = function.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    return types.FunctionType(code, function.__globals__, None, None, function.__closure__)


def _interpreted(function: Any, callers: tuple[Any, ...] = ()) -> Any:
    if function in callers:
        raise InputError(f"a rule and its helpers cannot call themselves\n{place_of(function)}")
    return _with_helpers(function, lambda inner: _interpreted(inner, (*callers, function)))


def _with_helpers(function: Any, adapt: Callable[[Any], Any]) -> Any:
    """A copy of the function in which the user's other functions are adapted."""
    code = function.__code__
    mentioned = list(names_in(code))
    for name in _REFUSED.keys() & mentioned:
        raise InputError(f"a rule cannot use `{name}`: {_REFUSED[name]}\n{place_of(function)}")

    def adapted(value: Any, inside: tuple[Any, ...] = ()) -> Any:
        if inner := _users_function(value):
            return adapt(inner)
        if isinstance(value, types.ModuleType) and is_users(value) and value not in inside:
            used = attributes(value, mentioned)
            vars(twin := types.ModuleType(value.__name__)).update(
                {name: adapted(entry, (*inside, value)) for name, entry in used.items()}
            )
            return twin
        return value

    values = {name: adapted(value) for name, value in references(function).items()}
    cells = tuple(types.CellType(values.get(name)) for name in code.co_freevars)
    scope = {**function.__globals__, **values}
    twin = types.FunctionType(code, scope, function.__name__, function.__defaults__, cells)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _users_function(value: Any) -> Any:
    function = value.py_func if is_jitted(value) else value
    return function if isinstance(function, types.FunctionType) and is_users(function) else None


def _explain(function: Any, error: Exception) -> str:
    """Numba's pages of complaint, cut to the first cause and the first place that is the user's."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    causes = [line for line in lines if not line.startswith("Failed in ")] or [repr(error)]
    attempt = [line for line in causes[1:2] if line.startswith(">>>")]
    cause = f"No compiled form of {attempt[0][4:]}" if attempt else causes[0]
    files = [(file, int(line)) for file, line in _PLACE.findall(text)]
    own = [p for p in files if "-packages" not in p[0] and not __file__.endswith(p[0].lstrip("./"))]
    for step in dis.get_instructions(function):
        if f"name {step.argval!r} is not defined" in cause and step.positions:
            own = own or [(function.__code__.co_filename, step.positions.lineno or 0)]
    return (
        f"the rule {function.__name__} does not compile. {cause[:_LONGEST_CAUSE]}\n"
        f"{_place(*own[0]) if own else place_of(function)}\n"
        "A rule may use numbers, loops and most of NumPy. Without @rule, any function is a policy"
    )


def _place(file: str, line: int) -> str:
    return f'  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'.rstrip()
