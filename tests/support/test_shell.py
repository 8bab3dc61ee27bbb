"""A suggested command can be pasted into the user's shell."""

import shlex

import pytest

from degrade_env.support.shell import command_line, quoted


def test_a_posix_shell_gets_the_words_back(monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    words = ["degrade", "my log's.csv", "--time", 'km ("odo") $HOME `x`', "a,b", ""]
    assert shlex.split(command_line(*words)) == words


@pytest.mark.parametrize(
    ("word", "in_cmd", "in_powershell"),
    [
        (r"C:\logs\van.csv", r"C:\logs\van.csv", r"C:\logs\van.csv"),
        ("odometer (km)", '"odometer (km)"', "'odometer (km)'"),
        ("FL,FR", '"FL,FR"', "'FL,FR'"),
        ("the van's $", '"the van\'s $"', "'the van''s $'"),
        ("my logs\\", '"my logs\\\\"', "'my logs\\'"),
        ("%left%", '""^%"left"^%""', "'%left%'"),
    ],
)
def test_each_shell_on_windows_has_its_own_quotes(monkeypatch, word, in_cmd, in_powershell):
    monkeypatch.setattr("sys.platform", "win32")
    monkeypatch.delenv("SHELL", raising=False)
    monkeypatch.setenv("PROMPT", "$P$G")
    assert quoted(word) == in_cmd
    monkeypatch.delenv("PROMPT")
    assert quoted(word) == in_powershell
