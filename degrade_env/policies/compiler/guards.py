"""What the compiler adds to a user's rule, so that a fault in it can never pass for an action.

Numba reads a variable that was never assigned as some other value, merges the types of a function's
answers, lets integers wrap, and answers NaN where `math` would raise. Here each of these stops the
rule. No documented option does that, so this is a pass over Numba's intermediate code.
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
_INTEGER_LIMIT = 2.0**63


def guarded(function: Any, is_strict: bool, is_rule: bool) -> Any:
    """The function for Numba, with every index checked. If strict, it cannot divide by 0."""
    return numba.njit(
        function,
        pipeline_class=_RuleCompiler if is_rule else _HelperCompiler,
        error_model="python" if is_strict else "numpy",
        boundscheck=True,
        forceinline=True,
    )


def _as_action(answer: Any) -> Any:
    raise NotImplementedError("this exists only in compiled code")


@overload(_as_action)
def _as_action_for(answer: Any) -> Any:
    def convert(answer: Any) -> Any:
        return BROKEN if answer is None or not NOTHING <= answer + 0 <= REPLACE else int(answer + 0)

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
    raise NotImplementedError("this exists only in compiled code")


@overload(_check_operands)
def _check_operands_for(operation: Any, left: Any, right: Any) -> Any:
    def of_integers(operation: Any, left: Any, right: Any) -> Any:
        a = float(left)
        b = float(right)
        if operation < _SHIFT:
            result = a + b if operation == _SUM else a - b if operation == _DIFFERENCE else a * b
        else:
            result = math.inf if b < 0 else a * 2.0**b if operation == _SHIFT else a**b
        if not abs(result) < _INTEGER_LIMIT:
            raise OverflowError

    def of_floats(operation: Any, left: Any, right: Any) -> Any:
        if operation == _STRICT_POWER and not math.isfinite(left**right):
            raise ArithmeticError

    def of_others(operation: Any, left: Any, right: Any) -> Any:
        pass

    if isinstance(left, types.Integer) and isinstance(right, types.Integer):
        return of_integers
    return of_floats if _are_numbers(left, right) else of_others


def _check_result(result: Any, first: Any, last: Any) -> None:
    raise NotImplementedError("this exists only in compiled code")


@overload(_check_result)
def _check_result_for(result: Any, first: Any, last: Any) -> Any:
    def of_rounding(result: Any, first: Any, last: Any) -> Any:
        if not abs(float(first)) < _INTEGER_LIMIT:
            raise OverflowError

    def of_function(result: Any, first: Any, last: Any) -> Any:
        from_numbers = not (math.isnan(first) or math.isnan(last))
        from_finite = math.isfinite(first) and math.isfinite(last)
        if (math.isnan(result) and from_numbers) or (math.isinf(result) and from_finite):
            raise ArithmeticError

    def of_others(result: Any, first: Any, last: Any) -> Any:
        pass

    if not _are_numbers(result, first, last):
        return of_others
    return of_rounding if isinstance(result, types.Integer) else of_function


def _quick(extreme: Any, beats: Any) -> Any:
    """Numba's own `max` or `min` of a short array takes as long as all the rest of a step."""

    def quick(values: Any) -> Any:
        return extreme(values)

    def of_vector(values: Any) -> Any:
        best = values[0]
        for index in range(1, len(values)):
            value = values[index]
            best = value if beats(value, best) | (value != value) else best
        return best

    @overload(quick, jit_options=cast(Any, {"boundscheck": True}))
    def _(values: Any) -> Any:
        is_vector = getattr(values, "ndim", 0) == 1 and _are_numbers(values.dtype)
        return of_vector if is_vector else quick

    return quick


_EXTREMES = {"max": _quick(np.max, operator.gt), "min": _quick(np.min, operator.lt)}


def _are_numbers(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Integer | types.Float) for kind in kinds)


def _call(function: Any, body: list[Any], *arguments: Any) -> Any:
    """Append a call to `body`, and return the variable that holds its answer."""
    scope = arguments[-1].scope
    place = arguments[-1].loc
    callee = scope.redefine("$guard", place)
    answer = scope.redefine("$guarded", place)
    body.append(ir.Assign(ir.Global("guard", function, place), callee, place))
    body.append(ir.Assign(ir.Expr.call(callee, list(arguments), (), place), answer, place))
    return answer


def _unsure_names(blocks: Any) -> set[str]:
    """The variables that some path from the entry reads before it assigns them."""
    found = analysis.compute_use_defs(blocks)
    needed = {label: set(found.usemap[label]) for label in blocks}
    for _ in blocks:
        for label, block in blocks.items():
            for later in block.terminator.get_targets():
                needed[label] |= needed[later] - found.defmap[label]
    return {name for name in needed[min(blocks)] if name.isidentifier()}


def _guard_reads(function: Any) -> None:
    entry = function.blocks[min(function.blocks)]
    unsure = _unsure_names(function.blocks)
    flags = {name: entry.scope.redefine("$assigned", entry.loc) for name in sorted(unsure)}

    def mark(name: str, assigned: bool) -> Any:
        return ir.Assign(ir.Const(assigned, entry.loc, False), flags[name], entry.loc)

    for block in function.blocks.values():
        body = [mark(name, False) for name in flags] if block is entry else []
        for statement in block.body:
            mentioned = [variable.name for variable in statement.list_vars()]
            target = statement.target.name if isinstance(statement, ir.Assign) else None
            for name in flags:
                if mentioned.count(name) > (name == target):
                    _call(_require, body, flags[name])
            body += [statement, *(mark(name, True) for name in flags if name == target)]
        block.body = body


def _guard_arithmetic(function: Any, is_strict: bool) -> None:
    def check_operands(operation: int, left: Any, right: Any) -> None:
        code = left.scope.redefine("$operation", left.loc)
        operation = _STRICT_POWER if is_strict and operation == _POWER else operation
        body.append(ir.Assign(ir.Const(operation, left.loc, False), code, left.loc))
        _call(_check_operands, body, code, left, right)

    for block in function.blocks.values():
        body: list[Any] = []
        for statement in block.body:
            value: Any = getattr(statement, "value", None)
            kind = value.op if isinstance(value, ir.Expr) else None
            if kind in ("binop", "inplace_binop"):
                operation = value.fn if kind == "binop" else value.immutable_fn
                if operation in _OPERATIONS:
                    check_operands(_OPERATIONS[operation], value.lhs, value.rhs)
            elif kind == "call" and (extreme := _as_extreme(function, value)):
                statement.value = _call(extreme[0], body, extreme[1])
            elif kind == "call" and value.args:
                callee = _callee(function, value.func)
                if callee is pow:
                    check_operands(_POWER, value.args[0], value.args[-1])
                elif (
                    callee is int
                    or callee is round
                    or getattr(callee, "__module__", None) == "math"
                ):
                    # The statement's own target may be one of the arguments.
                    result = statement.target.scope.redefine("$result", value.loc)
                    body.append(ir.Assign(value, result, value.loc))
                    _call(_check_result, body, result, value.args[0], value.args[-1])
                    statement.value = result
            body.append(statement)
        block.body = body


def _as_extreme(function: Any, call: Any) -> tuple[Any, Any] | None:
    """For `x.max()`, `np.min(x)` and the like: our function for it, and x."""
    found = ir_utils.guard(ir_utils.get_definition, function, call.func)
    if getattr(found, "op", None) != "getattr" or found.attr not in _EXTREMES or call.kws:
        return None
    owner = _callee(function, found.value)
    arrays = [*call.args] if owner is np else [found.value, *call.args]
    is_plain = len(arrays) == 1 and not call.vararg and (owner is np or not inspect.ismodule(owner))
    return (_EXTREMES[found.attr], arrays[0]) if is_plain else None


def _callee(function: Any, variable: Any) -> Any:
    """The value of a variable that holds a global, or an attribute of one."""
    found = ir_utils.guard(ir_utils.get_definition, function, variable)
    if isinstance(found, ir.Expr) and found.op == "getattr":
        return getattr(_callee(function, found.value), found.attr, None)
    return found.value if isinstance(found, ir.Global | ir.FreeVar) else None


def _guard_answers(function: Any) -> None:
    for block in function.blocks.values():
        if isinstance(block.terminator, ir.Return):
            *body, cast, ending = block.body
            cast.value = ir.Expr.cast(_call(_as_action, body, cast.value.value), cast.loc)
            block.body = [*body, cast, ending]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Guard(compiler_machinery.FunctionPass):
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
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Guard, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


class _RuleCompiler(_HelperCompiler):
    """For the rule itself, whose answers must be actions."""
