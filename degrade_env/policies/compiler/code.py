"""From a rule's Python function to machine code.

Numba freezes the globals that a function reads. So compiled rules are kept under a key of their
code and of every value that it refers to, and an edit to any of these compiles anew. Only the
library's own rules are also kept on disk, since their source files show whether they have changed.

A `Frame` is the struct that a policy's stage works on: a block's observations and actions, and
scratch arrays. A rule's *numbers* are its parameters, such as L and M, which may differ by copy. A
rule *marks* if it asks for single parts to be renewed or read, by setting flags in its `slots`.

A user's rule is *guarded*: a fault in it, such as an index out of bounds, gives the action BROKEN.
`decider.py` also checks samples of its actions against the same function run by Python.
"""

import dis
import re
import threading
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numba

from degrade_env.model.acting.renewal import KEEP, RENEW
from degrade_env.policies.compiler.frames import BROKEN, Frame, Slots
from degrade_env.policies.compiler.functions import (
    interpreted,
    marks_slots,
    place_in_file,
    place_of,
    positional,
    with_helpers,
)
from degrade_env.policies.tracking import Recall
from degrade_env.support.checks import InputError
from degrade_env.support.fingerprint import fingerprint
from degrade_env.support.native.compiling import Stage, helper

# The rule's stage: for each copy it gathers the observation, calls the rule, and stores the answer.
# It is a template because rules differ in their arguments. `_source` fills it in. `seen` and `kept`
# are room for one copy's observation and memory. `hidden` is the number of hidden rates, so 0 if
# they are known, and `expected` has the slots' drifts under their posterior. `estimates` are that
# posterior or the wear's standard deviations, and `order` ranks the slots from the fastest. BROKEN
# stands for no valid action, and `steps_left` = 0 stops the simulation.
_STAGE = """
def decide(frame: Frame) -> None:
    seen = frame.seen
    kept = frame.kept
    size = len(frame.spread)
    hidden = len(frame.expected)
    estimates = len(frame.estimates)
    ages = len(frame.ages)
    if {is_small} and (size, len(seen), hidden, estimates, ages) != {shape}:
        return  # Never so, and knowing that lets the compiler unroll the loops over the slots.
    for copy in range(frame.copies):
        if {is_screened} and frame.actions[copy] == 0:
            continue
        for slot in range(size):
            seen[slot] = frame.readings[slot, copy]
        if {sees_all}:
            for row in range(estimates):
                seen[frame.estimates_from + row] = frame.estimates[row, copy]
        for slot in range(ages):
            frame.age[slot] = frame.ages[slot, copy]
            if {sees_all}:
                seen[frame.ages_from + slot] = frame.age[slot]
        if {takes_slots}:
            for slot in range(hidden):
                frame.drift[slot] = frame.expected[slot, copy]
        if {remembers}:
            for row in range(len(kept)):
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
            frame.actions[copy] = BROKEN
            frame.steps_left[0] = 0
            return
        frame.actions[copy] = action
        {handing_in}
        if {remembers}:
            for row in range(len(kept)):
                frame.memory[row, copy] = kept[row]
"""
# The pieces of the template for a rule that asks for single parts, and for one that does not.
# Its flags become a mark for each slot. `marking.reading` is the mark that asks for a reading,
# which is just KEEP if readings are free.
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
# The piece that calls a user's rule, which may raise.
_GUARDED = """try:
            {answer}
        except Exception:
            action = BROKEN"""
_PLACE = re.compile(r'File "([^"]+)", line (\d+)')
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# Up to this many slots, a user's rule is compiled for the system's very size. That is quicker to
# run, and compiles again for each size. The number was chosen by judgement.
_FEW_SLOTS = 8
# In characters of an error message.
_LONGEST_CAUSE = 300


class CallingForm(NamedTuple):
    """How a rule is called: which of its numbers are whole, and what else it takes.

    A `screen` is a stage that goes first. The rule is then asked only about the copies for which
    that has put anything but "do nothing" in the actions.

    Attributes:
        whole: for each of its numbers, whether that is an integer.
        takes_slots: whether it has the parameter `slots`, which tells it of the system.
        wear_only: whether it is shown just the readings, without any estimates or ages.
        memory: how many numbers it keeps for each slot between steps.
        recall: which readings go into the Kalman estimates that it is given, if any.
    """

    whole: tuple[bool, ...] = ()
    takes_slots: bool = False
    wear_only: bool = True
    memory: int = 0
    recall: Recall = Recall.NO_ESTIMATES
    screen: Stage[Frame] | None = None


class Code:
    """The machine code of a policy. This base class wraps a stage that was written by hand.

    Such a stage decides for a whole block, and needs no template. `_RuleCode` is for rules, and
    describes the attributes that only they use.

    Attributes:
        marks: whether it asks for single parts.
        is_users: whether it is a user's rule, which is guarded and compared with Python.
    """

    is_users = False
    is_strict = False
    checks = 0
    python: Any

    def __init__(self, stage: Stage[Frame], *, marks: bool = False, wear_only: bool = True) -> None:
        self._stage = stage
        self.marks = marks
        self.form = CallingForm(wear_only=wear_only)

    def stage_for(self, frame: Frame) -> Stage[Frame]:
        return self._stage


class _RuleCode(Code):
    """A function of one observation, in a loop over the copies.

    Attributes:
        python: the function with its helpers uncompiled.
        is_strict: whether dividing by 0 stops it, as it would with Python's own numbers.
            `decider.py` turns this off if Python gives an action where the compiled rule stopped.
        checks: how often `decider.py` has compared it with `python`.
    """

    def __init__(self, function: Any, form: CallingForm) -> None:
        self.form = form
        self._function = function
        self.is_users = not is_ours(function)
        self.is_strict = self.is_users
        self.python = interpreted(function)
        self.marks = form.takes_slots and marks_slots(function)
        self._stages: dict[Hashable, Stage[Frame]] = {}

    def stage_for(self, frame: Frame) -> Stage[Frame]:
        arrays = frame.spread, frame.seen, frame.expected, frame.estimates, frame.ages
        # A user's rule compiles in each process anyway, so it may as well suit a small system.
        if self.is_users and len(frame.spread) <= _FEW_SLOTS:
            shape = tuple(len(array) for array in arrays)
        else:
            shape = (0,) * len(arrays)
        key = shape, self.is_strict
        with _ONE_AT_A_TIME:
            if key not in self._stages:
                self._stages[key] = self._compile(frame, *key)
        return self._stages[key]

    def _compile(self, frame: Frame, shape: tuple[int, ...], is_strict: bool) -> Stage[Frame]:
        scope: dict[str, Any] = {
            "__name__": __name__,
            "Frame": Frame,
            "Slots": Slots,
            "BROKEN": BROKEN,
            "KEEP": KEEP,
            "RENEW": RENEW,
        }
        source = _source(self.form, self.is_users, self.marks, shape)
        exec(compile(source, __file__, "exec"), scope)
        decide = scope["decide"]
        # Numba cannot pass `slots` as a keyword-only argument.
        function = positional(self._function)
        if not self.is_users:
            scope["rule"] = helper(function)
            # The stage's file on disk goes by this name.
            decide.__name__ = function.__name__
            return Stage(decide)
        # The guards use much of Numba's compiler, which is slow to import.
        from degrade_env.policies.compiler.guards import guarded

        def adapt(inner: Any) -> Any:
            """The function guarded and compiled, as are the user's functions that it calls."""
            return guarded(with_helpers(inner, adapt), is_strict, is_rule=inner is function)

        scope["rule"] = adapt(function)
        stage = Stage(decide, error_model="numpy")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                stage.code_for(frame)
        except Exception as error:
            raise InputError(_explain(function, error)) from None
        return stage


_compiled: dict[Hashable, Code] = {}
_ONE_AT_A_TIME = threading.Lock()


def code_of(function: Any, form: CallingForm) -> Code:
    """The function's code, which is made anew only if the function or what it reads has changed."""
    # With `whole`, the fingerprint also covers the lists, dicts and sets that the function reads.
    identity = function if is_ours(function) else fingerprint(function, whole=True)
    key = form, identity
    if key not in _compiled:
        # If two threads get here, both go on with the first one's code.
        _compiled.setdefault(key, _RuleCode(function, form))
    return _compiled[key]


def is_ours(function: Any) -> bool:
    return str(function.__module__).startswith("degrade_env.")


def _source(form: CallingForm, is_guarded: bool, marks: bool, shape: tuple[int, ...]) -> str:
    """The stage's source. `shape` has the lengths to compile for, or zeros to take any."""
    arguments = ["seen"]
    numbers = []
    for index, is_whole in enumerate(form.whole):
        value = f"frame.numbers[{index}, copy]"
        numbers.append(f"number{index} = int({value})" if is_whole else f"number{index} = {value}")
        arguments.append(f"number{index}")
    if form.takes_slots:
        arguments.append("slots")
    answer = f"action = rule({', '.join(arguments)})"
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


def _explain(function: Any, error: Exception) -> str:
    """Numba's pages of complaint, cut to the first cause and the first place that is the user's."""
    text = _TERMINAL_COLOUR.sub("", str(error))
    cause = _first_cause(text, error)
    return (
        f"the rule {function.__name__} does not compile. {cause[:_LONGEST_CAUSE]}\n"
        f"{_users_place(function, text, cause)}\n"
        "A rule may use numbers, loops and most of NumPy. Without @rule, any function is a policy"
    )


def _first_cause(text: str, error: Exception) -> str:
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    causes = [line for line in lines if not line.startswith("Failed in ")]
    if not causes:
        return repr(error)
    # Numba shows a call that it has no code for on the second line, after ">>> ".
    if len(causes) > 1 and causes[1].startswith(">>>"):
        return f"No compiled form of {causes[1].removeprefix('>>> ')}"
    return causes[0]


def _users_place(function: Any, text: str, cause: str) -> str:
    """The line of the user's code that Numba's text points to, or else the rule's first."""
    for file, line in _PLACE.findall(text):
        is_the_template = __file__.endswith(file.lstrip("./"))
        is_installed_library = "-packages" in file
        if not is_installed_library and not is_the_template:
            return place_in_file(file, int(line))
    # For a name that is not defined, Numba gives no place.
    for instruction in dis.get_instructions(function):
        if f"name {instruction.argval!r} is not defined" in cause and instruction.positions:
            return place_in_file(function.__code__.co_filename, instruction.positions.lineno or 0)
    return place_of(function)
