"""The flags that say how a trained agent saw its environment."""

from typing import Annotated, Any

from typer import Option

from degrade_env.support.users_code import load_object

ObserveSystem = Annotated[
    bool | None,
    Option(help="Whether the agent was trained with observe_system.", show_default=False),
]


def named_wrappers(name: str) -> list[Any]:
    """From "none", or from module:name of a function that wraps, or of a list of them."""
    if name == "none":
        return []
    wrappers = load_object("wrappers", name)
    return list(wrappers) if isinstance(wrappers, list | tuple) else [wrappers]
