"""The check, before any command runs, that it can write its outputs and would lose no file."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from degrade_env.model.presets import PRESETS
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import writable_file, writable_folder

Command = Callable[..., None]

# The commands' parameters that may name a file to read, each with the file's *role*: what a message
# calls it. They may also hold something else, such as a preset's name.
INPUTS = {
    "log": "the log",
    # The one system of most commands, and the several of `compare`.
    "name": "the system file",
    "systems": "the system file",
    # A benchmark's tasks, which are systems, as arguments and as a flag.
    "named": "the system file",
    "task": "the system file",
    "policy": "the policy's file",
    # The policy that `sweep` holds fixed.
    "hold": "the policy's file",
    # The VecNormalize statistics that go with a trained agent.
    "normalizer": "the normalizer's file",
}
# The flags that name a file to write. `--regenerate` takes one for a benchmark's reference scores.
OUTPUTS = "out", "csv", "plot", "report", "regenerate"
# For these commands, `--out` is a folder.
_WRITE_FOLDERS = "compare", "reproduce"


def with_files_checked(command: Command) -> Command:
    """The command, wrapped so that it first checks the files that its arguments name."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        outputs = {flag: arguments[flag] for flag in OUTPUTS if arguments.get(flag) is not None}
        _require_apart(list(_inputs(arguments)), outputs)
        for flag, path in outputs.items():
            _require_writable(command, flag, path)
        command(**arguments)

    return run


def _inputs(arguments: Mapping[str, Any]) -> Iterator[tuple[str, Path]]:
    """The role and the path of each existing file that the command would read."""
    for parameter, role in INPUTS.items():
        given = arguments.get(parameter)
        if not given:
            continue
        names = given if isinstance(given, list | tuple) else [given]
        for name in names:
            # A preset's name means the preset, even if a file has that name too. `Path.exists`,
            # which the linter prefers, would raise on a name that is too long.
            if name not in PRESETS and os.path.exists(name):  # noqa: PTH110
                yield role, Path(name)


def _require_apart(inputs: list[tuple[str, Path]], outputs: Mapping[str, Path]) -> None:
    """Refuse an output that is also an input, or another output."""
    taken = list(inputs)
    for flag, output in outputs.items():
        for role, path in taken:
            if _is_same_file(path, output):
                raise InputError(
                    f"{role} and --{flag} must be different files, or {path} would be overwritten"
                )
        taken.append((f"--{flag}", output))


def _is_same_file(one: Path, other: Path) -> bool:
    with contextlib.suppress(OSError):
        return one.samefile(other)
    # One does not exist yet, so the paths are compared. Letter case is ignored, as many file
    # systems ignore it.
    return os.path.realpath(one).casefold() == os.path.realpath(other).casefold()


def _require_writable(command: Command, flag: str, path: Path) -> None:
    """Raise an `InputError` unless this flag's output can be written at `path`."""
    if flag == "report" and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report writes a web page, so its name must end in .html: not {path}")
    if flag == "plot":
        # This check also wants a known picture format. It loads Matplotlib, so is imported late.
        from degrade_env.plots.style import picture_file

        picture_file(path)
    elif flag == "out" and command.__name__ in _WRITE_FOLDERS:
        writable_folder(path)
    else:
        writable_file(path)
