"""A user's own compiled rule."""

import math
import pickle
import subprocess
import sys
import types

import gymnasium as gym
import numba
import numpy as np
import pytest

import degrade_env as de
from degrade_env.studies import standard

from support import BATTERY, HIDDEN, TIRE

BRIEF = {"replications": 4, "horizon": 300, "rate_draws": 1, "seed": 0}
COMMON = {**BRIEF, "common_random_numbers": True}
SOURCE = """
import degrade_env as de

@de.rule
def mine(wear, L, M):
    if max(wear[0], wear[1]) >= M:
        return 2
    return 1 if wear[0] - wear[1] > L else 0

tuned = mine(5.7, 11.8)
family = de.PolicyFamily(mine, {"L": (0, 15), "M": (0, 15)})
"""


@de.rule
def mine(wear, L, M):
    if max(wear[0], wear[1]) >= M:
        return 2
    return 1 if wear[0] - wear[1] > L else 0


COPY = mine(5.7, M=11.8)
BUILT_IN = de.ThresholdPolicy(5.7, 11.8)


def test_a_copy_of_the_threshold_rule_is_simulated_alike():
    assert de.evaluate(TIRE, COPY, seed=0) == de.evaluate(TIRE, BUILT_IN, seed=0)
    assert de.benchmark("tire", COPY) == de.benchmark("tire", BUILT_IN)


def test_a_copy_of_the_threshold_rule_has_its_exact_cost():
    exact = de.evaluate_exactly(TIRE, BUILT_IN).cost
    assert de.evaluate_exactly(TIRE, COPY).cost == pytest.approx(exact, rel=5e-4)


def test_a_copy_of_the_threshold_rule_acts_alike_in_an_environment():
    envs = gym.make_vec("degrade_env/Tire-v0", 50)
    seen, _ = envs.reset(seed=0)
    taken = set()
    for _ in range(20):
        actions = COPY.bind(TIRE)(seen)
        np.testing.assert_array_equal(actions, BUILT_IN.bind(TIRE)(seen))
        taken.update(actions)
        seen = envs.step(actions)[0]
    assert taken == set(de.Action)


def test_a_rule_is_compiled_once_whatever_its_numbers_and_after_pickling():
    policies = mine(5, 11), mine(5.5, np.float32(12)), pickle.loads(pickle.dumps(mine(1, np.inf)))
    assert len({policy.as_code(TIRE)[0] for policy in policies}) == 1


def test_every_built_in_rule_is_pickled_with_the_very_function_that_is_installed():
    modules = [module for name, module in sys.modules.items() if name.startswith("degrade_env.")]
    values = [value for module in modules for value in vars(module).values()]
    rules = {value for value in values if isinstance(value, type(mine))}
    assert standard.by_slot in rules
    for rule in rules:
        assert pickle.loads(pickle.dumps(rule)).function is rule.function, rule


def test_a_rules_policy_shows_its_numbers_by_name():
    assert repr(mine(5, 11)) == "mine(L=5.0, M=11.0)"


def test_a_family_gets_its_numbers_by_name():
    family = de.PolicyFamily(mine, {"M": (8, 15), "L": (0, 8)})
    tuning = de.optimize(TIRE, family, budget=300, seed=0)
    assert tuning.policy == mine(**tuning.parameters)
    assert tuning.evaluation.cost < 1.01 * 1.1916


def spread_of(wear):
    return np.sqrt(((wear - wear.mean()) ** 2).sum())


def ordinary(seen, limit, rank: int = 1):
    wear = seen[:5]
    wear -= 1
    if wear[np.argmax(wear)] > 15.5:
        return de.Action.REPLACE
    return spread_of(wear) > limit * seen[-1] and wear[rank] > wear[4]


@pytest.mark.slow
@pytest.mark.parametrize("system", [BATTERY, HIDDEN])
def test_ordinary_numpy_and_helpers_act_as_in_python(system):
    def plain(seen):
        return int(ordinary(seen, 3.1))

    compiled = de.evaluate(system, de.rule(ordinary)(3.1), **COMMON)
    assert compiled == de.evaluate(system, plain, **COMMON)


def test_a_variable_that_is_assigned_in_time_is_fine():
    @de.rule
    def looping(wear):
        for slot in range(len(wear)):
            last = wear[slot]
        return sum([int(x > last) for x in wear])

    assert looping().bind(TIRE)([[3, 1], [1, 3]]).tolist() == [1, 0]


def test_a_rule_can_be_told_of_the_system_and_remember():
    @de.rule(wear_only=True, memory=1)
    def by_age(wear, age: int, *, slots):
        slots.memory[0] += slots.drift[0] / 2
        if slots.memory[0] > age:
            slots.memory[0] = 1
            return 2
        return 0

    assert de.evaluate(TIRE.replace(failure_level=50), by_age(4), **BRIEF).cost == 10 / 4
    family = de.PolicyFamily(by_age, {"age": (1, 12)})
    assert de.optimize(TIRE, family, budget=200, seed=0).parameters == {"age": 5}


@pytest.mark.slow
def test_an_edit_to_anything_that_a_rule_reads_takes_effect():
    cell = {"__name__": "notebook", "de": de, "settings": types.ModuleType("settings")}
    rule = "@de.rule\ndef r(wear): return {}\n"

    def run(code):
        exec(code, cell)
        return cell["r"]().bind(TIRE)([1, 0])

    assert run(rule.format(0)) == 0
    assert run(rule.format(1)) == 1
    assert run("A = 0\ndef helper(): return A\n" + rule.format("helper()")) == 0
    assert run("A = 2") == 2
    assert run("def helper(): return settings.B\nsettings.B = 1") == 1
    assert run("settings.B = 0") == 0


@numba.njit
def unchecked(wear):
    return wear[7]


def past_the_end(wear):
    return int(wear[0] > 9 and wear[2] > 1)


def through_a_helper(wear):
    return int(unchecked(wear) > 1)


def no_answer(wear):  # noqa: RET503
    if wear[0] < 9:
        return 0


def fourth_action(wear):
    if wear[0] > 9:
        return 3
    return 0


def fraction(wear):
    return wear[0] / 10


def unsupported(wear):
    limit = 11
    return int(wear.tolist().pop(limit, 3) > 0)


def unassigned(wear):
    if wear[0] > 9:
        action = 2
    return action


def misspelt(wear):
    limit = 11
    return int(wear[0] > limit + limt)  # noqa: F821


def sqrt(number):
    return math.sqrt(number)


def test_a_helper_may_have_the_name_of_an_attribute_that_it_uses():
    policy = de.rule(lambda wear: 2 if sqrt(abs(wear[0])) > 3 else 0)()
    assert policy.bind(TIRE)([[8, 0], [10, 0]]).tolist() == [0, 2]


def endless(wear):
    return endless(wear)


@pytest.mark.parametrize(
    ("function", "cause", "line"),
    [
        (past_the_end, "IndexError", r"wear\[2\] > 1"),
        (through_a_helper, "IndexError", r"wear\[7\]"),
        (no_answer, "returned None", "if wear"),
        (fourth_action, "returned 3", "return 3"),
        (fraction, "returned .*0.0", "/ 10"),
        (unsupported, "does not compile.*tolist", "tolist"),
        (unassigned, "UnboundLocalError", "return action"),
        (misspelt, "not defined", r"\+ limt"),
        (endless, "cannot call themselves", "def endless"),
        (lambda wear: int(wear.flat[9]), "not checked", "flat"),
    ],
)
def test_a_faulty_rule_is_pointed_at(function, cause, line):
    policy = de.rule(function)()
    for use in (lambda: de.evaluate(TIRE, policy), lambda: policy.bind(TIRE)([[0, 0], [10, 0]])):
        with pytest.raises(de.InputError, match=rf"(?s){cause}.*test_rules.py.*{line}") as caught:
            use()
        assert len(str(caught.value)) < 700


def negative_power(wear, n: int):
    return 2 if wear.max() >= 15 * (1 - 2**-n) else 0


def large_power(wear, n: int):
    return 2 if math.exp(4 * wear.max()) > 10**n else 0


def large_product(wear, n: int):
    scale = n
    scale *= n
    return 2 if wear.max() * 1e19 > scale else 0


def large_shift(wear, n: int):
    return 2 if wear.max() * 1e19 > 1 << n else 0


def large_whole_part(wear, scale):
    return 2 if int(wear.max() * scale) > 11 * scale else 0


def added_booleans(wear, level):
    return (wear[0] > level) + (wear[1] > level)


def float_division(wear, L):
    return 2 if wear.max() > 11 / L else 0


def whole_division(wear, n: int):
    return 2 if 30 // n < wear.max() else 0


def root_of_gap(wear, M):
    return 2 if math.sqrt(wear[0] - wear[1]) > M or wear.max() > 11.8 else 0


def complex_power(wear, base):
    return 2 if base**0.5 < wear.max() else 0


def rare_logarithm(wear, level):
    return 2 if math.log(level - wear.max()) < 1.5 else 0


def rare_division(wear, zero):
    return 2 if wear.max() > (11 if wear[0] < 14.9 else 1 / zero) else 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "number", "cause"),
    [
        (negative_power, 2, "means something else"),
        (large_power, 20, "means something else"),
        (large_product, 10**10, "means something else"),
        (large_shift, 66, "means something else"),
        (large_whole_part, 1e20, "means something else"),
        (added_booleans, 1, "Python gives the action 1, and the compiled rule 2"),
        (float_division, 0, "ZeroDivisionError"),
        (whole_division, 0, "ZeroDivisionError"),
        (root_of_gap, 3, "ValueError"),
        (complex_power, -4, "TypeError|means something else"),
    ],
)
def test_what_would_differ_from_python_is_refused(function, number, cause):
    policy = de.rule(function)(number)
    for use in (lambda: de.evaluate(TIRE, policy, seed=0), lambda: policy.bind(TIRE)([2, 3])):
        with pytest.raises(de.InputError, match=rf"(?s)({cause}).*test_rules.py"):
            use()


@pytest.mark.parametrize(("function", "number"), [(rare_logarithm, 14.9), (rare_division, 0)])
def test_a_fault_in_one_step_of_many_thousands_is_found(function, number):
    with pytest.raises(de.InputError, match=r"observation \[14.9"):
        de.evaluate(TIRE, de.rule(function)(number), seed=0)


def by_ratio(wear, limit, *, slots):
    slots.memory[0] += 1
    if wear.max() > 15 * (1 - 2.0**-2) or slots.memory[0] % 50 == 0:
        return 2
    return wear[0] / np.min(wear) > limit and wear[0] > 7


@pytest.mark.slow
def test_numpys_own_division_by_zero_is_no_fault():
    policy = de.rule(memory=1)(by_ratio)(3)
    calls = types.SimpleNamespace(memory=[0])

    class Plain:
        def reset(self):
            calls.memory[0] = 0

        @np.errstate(all="ignore")
        def __call__(self, wear):
            return by_ratio(wear, 3, slots=calls)

    assert de.evaluate(TIRE, policy, **COMMON) == de.evaluate(TIRE, Plain(), **COMMON)
    # Another form compiles anew, so this one meets its first 0 / 0 in a bound policy.
    act = de.rule(memory=2)(by_ratio)(3).bind(TIRE)
    assert [act([0, 0]) for _ in range(50)] == [0] * 49 + [2]


def test_a_tie_that_rounding_tips_is_no_fault():
    @de.rule
    def by_sum(wear, limit):
        return 2 if wear.sum() >= limit else 0

    system = de.System(rates=[1] * 30, volatilities=[0] * 30, failure_level=9, costs=TIRE.costs)
    wear = np.random.default_rng(0).random((200, 30))
    # NumPy adds in pairs and compiled code in turn, so some rows' sums differ in the last digit.
    tipped = next(row for row in wear if row.sum() > np.cumsum(row)[-1])
    # Python would replace at this limit. The compiled rule just misses it, and is not refused.
    assert by_sum(tipped.sum()).bind(system)(tipped) == de.Action.NOTHING


def test_a_rule_cannot_change_the_system():
    @de.rule
    def meddling(wear, *, slots):
        slots.order[0] = 99
        return 0

    with pytest.raises(de.InputError, match=r"(?s)does not compile.*slots\.order\[0\] = 99"):
        meddling().bind(TIRE)([1, 2])


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: mine(5), "missing a required argument: 'M'"),
        (lambda: mine(5, np.nan), "M must be a finite number"),
        (lambda: de.rule(ordinary)(1, 1.5), "rank is annotated int"),
        (lambda: de.evaluate(TIRE, mine), "needs its numbers"),
        (lambda: de.optimize(TIRE, mine), "needs bounds"),
        (lambda: de.rule(lambda *numbers: 0), "takes the observation"),
    ],
)
def test_bad_input_is_named(use, message):
    with pytest.raises(de.InputError, match=message):
        use()


@pytest.mark.slow
def test_the_command_line_takes_a_rule_a_policy_or_a_family(degrade, tmp_path):
    (tmp_path / "own_rule.py").write_text(SOURCE)
    cost = degrade("evaluate tire --L 5.7 --M 11.8 --json").json["cost"]
    for words in ("tuned", "mine --L 5.7 --M 11.8", "family --set M=11.8,L=5.7"):
        assert degrade(f"evaluate tire --json --policy own_rule:{words}").json["cost"] == cost
    tunings = [
        degrade(f"optimize tire --budget 100 --json --policy own_rule:{words}").json
        for words in ("family", "mine --bounds L=0:15 --bounds M=0:15")
    ]
    assert tunings[0] == tunings[1]
    scored = degrade("benchmark tire --json --policy own_rule:mine --set L=5.7,M=11.8").json
    assert scored["scores"][0]["cost"] == pytest.approx(cost, rel=1e-3)
    assert "'M'" in degrade("evaluate tire --policy own_rule:mine --L 5").err


@pytest.mark.slow
def test_a_scripts_rule_runs_in_other_processes(tmp_path):
    study = "de.compare('tire', 'random', family=family, budget=50, repeats=2, jobs=2)"
    script = tmp_path / "script.py"
    script.write_text(f"{SOURCE}\nprint({study}.summary.runs[0])")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.stdout == "2\n", done.stderr


def test_a_rule_needs_no_module():
    scope = {}
    exec("def worn(wear, limit):\n    return 2 if wear.max() >= limit else 0", scope)
    compiled = de.evaluate(TIRE, de.rule(scope["worn"])(11), **COMMON)
    assert compiled == de.evaluate(TIRE, de.SystemReplacement(11), **COMMON)
