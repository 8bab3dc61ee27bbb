"""What the compiler adds to a rule, so that a fault in it can never pass for an action.

Numba reads a variable that was never assigned as some other value, and merges the types of a
function's answers. Here such a read raises, and each answer is judged on its own.
"""

from typing import Any

import numba
from numba.core import analysis, compiler, compiler_machinery, ir, ir_utils, types, untyped_passes
from numba.core.postproc import PostProcessor
from numba.extending import overload

from degrade_env.model.dynamics import NOTHING, REPLACE
from degrade_env.policies.frames import BROKEN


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


def _call(function: Any, argument: Any, body: list[Any]) -> Any:
    """Append a call to `body`, and return the variable that holds its answer."""
    scope, place = argument.scope, argument.loc
    callee, answer = scope.redefine("$guard", place), scope.redefine("$guarded", place)
    body.append(ir.Assign(ir.Global("guard", function, place), callee, place))
    body.append(ir.Assign(ir.Expr.call(callee, [argument], (), place), answer, place))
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
    entry, unsure = function.blocks[min(function.blocks)], _unsure_names(function.blocks)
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
                    _call(_require, flags[name], body)
            body += [statement, *(mark(name, True) for name in flags if name == target)]
        block.body = body


def _guard_answers(function: Any) -> None:
    for block in function.blocks.values():
        if isinstance(block.terminator, ir.Return):
            *body, cast, ending = block.body
            cast.value = ir.Expr.cast(_call(_as_action, cast.value.value, body), cast.loc)
            block.body = [*body, cast, ending]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Guard(compiler_machinery.FunctionPass):
    _name = "degrade_env_guard"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        _guard_reads(state.func_ir)
        if isinstance(state.pipeline, RuleCompiler):
            _guard_answers(state.func_ir)
        definitions = ir_utils.build_definitions(state.func_ir.blocks)
        state.func_ir._definitions = definitions  # noqa: SLF001 (Numba's passes must renew these)
        PostProcessor(state.func_ir).run()
        return True


class HelperCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Guard, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


class RuleCompiler(HelperCompiler):
    """For the rule itself, whose answers must be actions."""
