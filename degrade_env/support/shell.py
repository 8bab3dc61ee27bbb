"""Commands that we suggest, quoted so that they can be pasted into the user's shell."""

import os
import re
import shlex
import sys

# No shell on Windows gives these a meaning. PowerShell would split a word at a comma.
_PLAIN_ON_WINDOWS = re.compile(r"[\w./\\:=+-]+")


def command_line(*words: object) -> str:
    return " ".join(quoted(word) for word in words)


def quoted(word: object) -> str:
    text = str(word)
    # Git Bash and its like set SHELL, and cmd.exe sets PROMPT. PowerShell sets neither.
    if sys.platform != "win32" or "SHELL" in os.environ:
        return shlex.quote(text)
    if _PLAIN_ON_WINDOWS.fullmatch(text):
        return text
    if "PROMPT" in os.environ:
        return _for_cmd(text)
    return _for_powershell(text)


def _for_cmd(text: str) -> str:
    # Backslashes before a quote would escape it, so they are doubled.
    escaped = re.sub(r'(\\+)(?="|%|\Z)', r"\1\1", text).replace('"', '""')
    # A name between two percent signs is expanded even within quotes.
    return '"' + escaped.replace("%", '"^%"') + '"'


def _for_powershell(text: str) -> str:
    # PowerShell takes typographic single quotes for plain ones.
    return "'" + re.sub("(['‘’])", r"\1\1", text) + "'"
