"""What the compiler adds to a user's rule, so that a fault in it can never pass for an action.

Numba reads a variable that was never assigned as some other value, merges the types of a function's
answers, lets integers wrap, and answers NaN where `math` would raise. Here each of these stops the
rule. No documented option does that, so this is a pass over Numba's intermediate code.

That code, `function_ir`, has a dict of basic blocks by label, of which the lowest is the entry. A
block's `body` is its list of statements, and a `loc` is a position in the source.

The actions are the integers from NOTHING (0) to REPLACE (2), and BROKEN stands for any other
answer. A *strict* rule also stops at a division by 0 or a power that is not finite, as Python's own
floats would. NumPy's would go on. So a user's rule starts strict, and `decider.py` compiles it
again without that if it stops where Python gives an action.

A function under `@overload(f)` is called while compiling, with the types of f's arguments. It
returns the code that f is to have for those types.
"""

import inspect
import math
import operator
from typing import Any, cast

import numba
import numpy as np
from numba.core import analysis, compiler, compiler_machinery, ir, ir_utils, types, untyped_passes
from numba.core.postproc import PostProcessor
from numba.extending import overload

from degrade_env.model.dynamics import NOTHING, REPLACE
from degrade_env.policies.compiler.frames import BROKEN

_SUM, _DIFFERENCE, _PRODUCT, _SHIFT, _POWER, _STRICT_POWER = range(6)
_OPERATIONS = {
    operator.add: _SUM,
    operator.sub: _DIFFERENCE,
    operator.mul: _PRODUCT,
    operator.lshift: _SHIFT,
    operator.pow: _POWER,
}
# A compiled integer has 64 bits, and wraps round from here on.
_INTEGER_LIMIT = 2.0**63


def guarded(function: Any, is_strict: bool, is_rule: bool) -> Any:
    """The function for Numba, with the guards and with every index checked.

    `is_rule` is false for a helper that the rule calls, whose answer need not be an action.
    """
    return numba.njit(
        function,
        pipeline_class=_RuleCompiler if is_rule else _HelperCompiler,
        error_model="python" if is_strict else "numpy",
        boundscheck=True,
        forceinline=True,
    )


def _as_action(answer: Any) -> Any:
    """A rule's answer as an action, or `BROKEN` if it is not one."""
    raise NotImplementedError("this exists only in compiled code")


@overload(_as_action)
def _as_action_for(answer: Any) -> Any:
    def convert(answer: Any) -> Any:
        if answer is None:
            return BROKEN
        # Adding 0 turns a boolean or an `Action` into a plain integer.
        number = answer + 0
        return int(number) if NOTHING <= number <= REPLACE else BROKEN

    def refuse(answer: Any) -> Any:
        return BROKEN

    kind = answer.type if isinstance(answer, types.Optional) else answer
    is_whole = isinstance(kind, types.Integer | types.Boolean | types.IntEnumMember)
    return convert if is_whole else refuse


@numba.njit
def _require(assigned: bool) -> None:
    if not assigned:
        raise UnboundLocalError


def _check_operands(operation: int, left: Any, right: Any) -> None:
    """Raise where an integer operation would wrap, or a strict power would not be finite."""
    raise NotImplementedError("this exists only in compiled code")


@overload(_check_operands)
def _check_operands_for(operation: Any, left: Any, right: Any) -> Any:
    def for_integers(operation: Any, left: Any, right: Any) -> Any:
        # The result is worked out in floats, which do not wrap.
        a = float(left)
        b = float(right)
        if operation == _SUM:
            result = a + b
        elif operation == _DIFFERENCE:
            result = a - b
        elif operation == _PRODUCT:
            result = a * b
        elif b < 0:
            # What is left is a shift or a power. Python refuses a negative shift, and makes a float
            # of a negative power. Numba does neither, so both are stopped.
            result = math.inf
        elif operation == _SHIFT:
            result = a * 2.0**b
        else:
            result = a**b
        if not abs(result) < _INTEGER_LIMIT:
            raise OverflowError

    def for_floats(operation: Any, left: Any, right: Any) -> Any:
        if operation == _STRICT_POWER and not math.isfinite(left**right):
            raise ArithmeticError

    def for_others(operation: Any, left: Any, right: Any) -> Any:
        pass

    if isinstance(left, types.Integer) and isinstance(right, types.Integer):
        return for_integers
    return for_floats if _are_numbers(left, right) else for_others


def _check_result(result: Any, first: Any, last: Any) -> None:
    """Raise where `int`, `round` or a `math` function would in Python, or where an integer wraps.

    `first` and `last` are the call's first and last arguments, and the same if it has only one.
    """
    raise NotImplementedError("this exists only in compiled code")


@overload(_check_result)
def _check_result_for(result: Any, first: Any, last: Any) -> Any:
    def for_rounding(result: Any, first: Any, last: Any) -> Any:
        if not abs(float(first)) < _INTEGER_LIMIT:
            raise OverflowError

    def for_function(result: Any, first: Any, last: Any) -> Any:
        from_numbers = not (math.isnan(first) or math.isnan(last))
        from_finite = math.isfinite(first) and math.isfinite(last)
        if (math.isnan(result) and from_numbers) or (math.isinf(result) and from_finite):
            raise ArithmeticError

    def for_others(result: Any, first: Any, last: Any) -> Any:
        pass

    if not _are_numbers(result, first, last):
        return for_others
    return for_rounding if isinstance(result, types.Integer) else for_function


def _quick(extreme: Any, beats: Any) -> Any:
    """A quick stand-in for NumPy's `max` or `min`, where `beats` is the comparison.

    Numba's own, on a short array, takes as long as all the rest of a step.
    """

    def quick(values: Any) -> Any:
        return extreme(values)

    def for_vector(values: Any) -> Any:
        best = values[0]
        for index in range(1, len(values)):
            value = values[index]
            is_nan = value != value
            # As in NumPy, any NaN makes the result NaN.
            best = value if beats(value, best) | is_nan else best
        return best

    @overload(quick, jit_options=cast(Any, {"boundscheck": True}))
    def _(values: Any) -> Any:
        is_vector = getattr(values, "ndim", 0) == 1 and _are_numbers(values.dtype)
        # For anything else Numba compiles `quick` as it is written, which calls NumPy's.
        return for_vector if is_vector else quick

    return quick


_EXTREMES = {"max": _quick(np.max, operator.gt), "min": _quick(np.min, operator.lt)}


def _are_numbers(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Integer | types.Float) for kind in kinds)


def _call(function: Any, body: list[Any], *arguments: Any) -> Any:
    """Append a call to `body`, and return the variable that holds its answer."""
    scope = arguments[-1].scope
    loc = arguments[-1].loc
    # `redefine` makes a fresh variable. The $ keeps its name apart from the user's.
    callee = scope.redefine("$guard", loc)
    answer = scope.redefine("$guarded", loc)
    body.append(ir.Assign(ir.Global("guard", function, loc), callee, loc))
    body.append(ir.Assign(ir.Expr.call(callee, list(arguments), (), loc), answer, loc))
    return answer


def _maybe_unassigned(blocks: Any) -> set[str]:
    """The variables that some path from the entry reads before it assigns them."""
    uses = analysis.compute_use_defs(blocks)
    needed = {label: set(uses.usemap[label]) for label in blocks}
    # This is liveness analysis. One pass for each block is enough to reach its fixed point.
    for _ in blocks:
        for label, block in blocks.items():
            for later in block.terminator.get_targets():
                needed[label] |= needed[later] - uses.defmap[label]
    # Numba's own temporaries have names that are not identifiers.
    return {name for name in needed[min(blocks)] if name.isidentifier()}


def _guard_reads(function_ir: Any) -> None:
    """Give each variable that may be read unassigned a flag, and check it before every read."""
    entry = function_ir.blocks[min(function_ir.blocks)]
    names = _maybe_unassigned(function_ir.blocks)
    flags = {name: entry.scope.redefine("$assigned", entry.loc) for name in sorted(names)}

    def mark(name: str, assigned: bool) -> Any:
        return ir.Assign(ir.Const(assigned, entry.loc, False), flags[name], entry.loc)

    for block in function_ir.blocks.values():
        body = [mark(name, False) for name in flags] if block is entry else []
        for statement in block.body:
            mentioned = [variable.name for variable in statement.list_vars()]
            target = statement.target.name if isinstance(statement, ir.Assign) else None
            for name in flags:
                # A statement reads the variable if it mentions it other than as its target.
                writes = 1 if name == target else 0
                if mentioned.count(name) > writes:
                    _call(_require, body, flags[name])
            body.append(statement)
            if target in flags:
                body.append(mark(target, True))
        block.body = body


def _guard_arithmetic(function_ir: Any, is_strict: bool) -> None:
    """Put a check beside each operation and call that may differ from Python's."""
    for block in function_ir.blocks.values():
        body: list[Any] = []
        for statement in block.body:
            value: Any = getattr(statement, "value", None)
            kind = value.op if isinstance(value, ir.Expr) else None
            if kind in ("binop", "inplace_binop"):
                operation = value.fn if kind == "binop" else value.immutable_fn
                if operation in _OPERATIONS:
                    _guard_operands(body, _OPERATIONS[operation], value.lhs, value.rhs, is_strict)
            elif kind == "call":
                _guard_call(function_ir, body, statement, is_strict)
            body.append(statement)
        block.body = body


def _guard_operands(
    body: list[Any], operation: int, left: Any, right: Any, is_strict: bool
) -> None:
    """Append to `body` a call of `_check_operands`."""
    if is_strict and operation == _POWER:
        operation = _STRICT_POWER
    code = left.scope.redefine("$operation", left.loc)
    body.append(ir.Assign(ir.Const(operation, left.loc, False), code, left.loc))
    _call(_check_operands, body, code, left, right)


def _guard_call(function_ir: Any, body: list[Any], statement: Any, is_strict: bool) -> None:
    """Guard a statement that assigns a call's result, or give it a quick `max` or `min`.

    New statements are appended to `body`, and `statement` may be changed to take their result. The
    caller then appends it.
    """
    call = statement.value
    if extreme := _as_extreme(function_ir, call):
        quick, array = extreme
        statement.value = _call(quick, body, array)
        return
    if not call.args:
        return
    callee = _callee(function_ir, call.func)
    if callee is pow:
        _guard_operands(body, _POWER, call.args[0], call.args[-1], is_strict)
    elif callee is int or callee is round or getattr(callee, "__module__", None) == "math":
        # The result goes to a fresh variable, since the statement's own target may be one of the
        # arguments, which the check still needs.
        result = statement.target.scope.redefine("$result", call.loc)
        body.append(ir.Assign(call, result, call.loc))
        _call(_check_result, body, result, call.args[0], call.args[-1])
        statement.value = result


def _as_extreme(function_ir: Any, call: Any) -> tuple[Any, Any] | None:
    """For `x.max()`, `np.min(x)` and the like: our function for it, and x."""
    method = ir_utils.guard(ir_utils.get_definition, function_ir, call.func)
    if getattr(method, "op", None) != "getattr" or method.attr not in _EXTREMES or call.kws:
        return None
    owner = _callee(function_ir, method.value)
    arrays = [*call.args] if owner is np else [method.value, *call.args]
    is_plain = len(arrays) == 1 and not call.vararg and (owner is np or not inspect.ismodule(owner))
    return (_EXTREMES[method.attr], arrays[0]) if is_plain else None


def _callee(function_ir: Any, variable: Any) -> Any:
    """The value of a variable that holds a global, or an attribute of one."""
    definition = ir_utils.guard(ir_utils.get_definition, function_ir, variable)
    if isinstance(definition, ir.Expr) and definition.op == "getattr":
        return getattr(_callee(function_ir, definition.value), definition.attr, None)
    return definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None


def _guard_answers(function_ir: Any) -> None:
    """Pass whatever the function returns through `_as_action`."""
    for block in function_ir.blocks.values():
        if isinstance(block.terminator, ir.Return):
            # Numba ends such a block with a cast of the answer, and the return of that.
            *body, casting, ending = block.body
            action = _call(_as_action, body, casting.value.value)
            casting.value = ir.Expr.cast(action, casting.loc)
            block.body = [*body, casting, ending]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Guard(compiler_machinery.FunctionPass):
    """The compiler pass that adds all the guards."""

    _name = "degrade_env_guard"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        _guard_arithmetic(state.func_ir, is_strict=state.flags.error_model == "python")
        _guard_reads(state.func_ir)
        if isinstance(state.pipeline, _RuleCompiler):
            _guard_answers(state.func_ir)
        definitions = ir_utils.build_definitions(state.func_ir.blocks)
        state.func_ir._definitions = definitions  # noqa: SLF001 (Numba's passes must renew these)
        PostProcessor(state.func_ir).run()
        return True


class _HelperCompiler(compiler.CompilerBase):
    """Numba's usual pipeline, with the guards."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Guard, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


class _RuleCompiler(_HelperCompiler):
    """The pipeline for the rule itself, whose answers must be actions."""
