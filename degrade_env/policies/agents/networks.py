"""A torch module as a policy.

The module is given a batch of observations [copy, entry]. It may answer with actions, with a
categorical distribution over them, or with a *score* for each, of which the highest is taken. The
three actions are to do nothing, to reallocate and to replace. The caller checks what comes out.
"""

import sys
from typing import Any

import numpy as np

from degrade_env.model.acting.actions import row_choices
from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.policies.base import Controller
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError


def is_network(policy: Any) -> bool:
    # Torch is optional and slow to import. If nothing has imported it, this is no torch module.
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module)


def network_controller(
    module: Any, system: System, stochastic: bool, own_choices: int | None = None
) -> Controller:
    """The module's controller. If `stochastic`, it samples a distribution, and else takes its mode.

    The scores for a row come entry after entry, one for each value of each, as Stable-Baselines3
    has them. In a team of agents, a module decides just one entry, which has `own_choices` values.
    """
    import torch

    # A row has an entry for each slot and one for reallocating. These are their counts of values.
    choices = row_choices(system).tolist()
    # How many scores an observation may get: one for each of the three actions or, if parts are
    # renewed singly, perhaps those for a row.
    widths = [len(Action), sum(choices)] if system.renews_parts else [len(Action)]
    if own_choices is not None:
        widths = [own_choices]

    training = [type(layer).__name__ for layer in module.modules() if layer.training]
    if any("Dropout" in name or "BatchNorm" in name for name in training):
        raise InputError("the torch module is in training mode, which changes its answers: .eval()")
    weights = (tensor for tensor in module.parameters() if tensor.is_floating_point())
    # The observations are given the type and the device of the module's weights.
    a_weight = next(weights, torch.zeros(0))

    def control(observations: Any) -> Integers:
        with torch.no_grad():
            answer = module(torch.as_tensor(observations).to(a_weight))
        if isinstance(answer, torch.distributions.Categorical):
            answer = answer.sample() if stochastic else answer.mode  # type: ignore[no-untyped-call]
        elif not isinstance(answer, torch.Tensor):
            raise InputError(
                f"the torch module returned a {type(answer).__name__}, not a tensor with a score "
                "for each action. Wrap it in a `batched` function that returns the actions"
            )
        # A tensor of one of these widths holds scores, unless it is of integers and so may be rows.
        # Any other tensor holds the actions themselves.
        elif answer.shape in [(len(observations), width) for width in widths] and (
            answer.is_floating_point() or not system.renews_parts
        ):
            if stochastic:
                raise InputError(
                    "the torch module's scores could be values, logits or probabilities. To "
                    "sample, have it return a torch.distributions.Categorical"
                )
            if answer.isnan().any():
                raise InputError("the torch module gave NaN as an action's score")
            if answer.shape[1] == widths[0]:
                answer = answer.argmax(dim=1)
            else:
                answer = torch.stack(
                    [each.argmax(dim=1) for each in torch.split(answer, choices, 1)], 1
                )
        return np.asarray(answer.cpu())

    return control
