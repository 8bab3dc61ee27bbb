import dataclasses
import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import degrade_env
import degrade_env.plots
import degrade_env.rl
import optimizers

from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.M | re.S)
# A block that opens with "# name.py" or "# name.toml" is a file for the blocks after it.
FILE_NAME = re.compile(r"# (\w+\.(py|toml))\n")


def name(path):
    """As in "tutorials-log". Pages in different folders may share a file name."""
    parts = path.relative_to(ROOT).with_suffix("").parts
    return "-".join(parts[1:] or parts)


PACKAGES = [degrade_env, degrade_env.plots, degrade_env.rl, optimizers]
PUBLIC = [getattr(package, public) for package in PACKAGES for public in package.__all__]


def test_every_public_name_describes_its_arguments():
    def arguments(public):
        if dataclasses.is_dataclass(public):
            own = vars(public).get("__annotations__", ())
            return [f.name for f in dataclasses.fields(public) if f.repr and f.name in own]
        takes_any = inspect.isfunction(public) or inspect.isfunction(vars(public).get("__init__"))
        return set(inspect.signature(public).parameters) - {"args", "kwargs"} if takes_any else ()

    assert [public for public in PUBLIC if not public.__doc__] == []
    undescribed = [
        (public, argument)
        for public in PUBLIC
        for argument in arguments(public)
        if f"{argument}:" not in public.__doc__
    ]
    assert undescribed == []


@pytest.mark.manual
def test_the_docstrings_examples_give_what_they_show(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {"de": degrade_env, "np": np} | {n: getattr(optimizers, n) for n in optimizers.__all__}
    runner = doctest.DocTestRunner()
    parser = doctest.DocTestParser()
    for public in PUBLIC:
        runner.run(parser.get_doctest(public.__doc__, dict(names), public.__name__, None, 0))
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("package", PACKAGES)
def test_the_docs_teach_every_public_name(package):
    words = set(re.findall(r"\w+", " ".join(page.read_text("utf-8") for page in PAGES)))
    assert set(package.__all__) - words == set()
    assert all(hasattr(package, public) for public in package.__all__)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_sites_navigation_lists_every_page():
    listed = set(re.findall(r": ([\w/-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M))
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in ROOT.glob("docs/**/*.md")}
    notebooks = {f"notebooks/{notebook.stem}.md" for notebook in NOTEBOOKS}
    assert listed == pages | notebooks | {"index.md", "contributing.md", "api.md"}


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_a_pages_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = []
    python = []
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if file := FILE_NAME.match(code):
            (tmp_path / file[1]).write_text(code, "utf-8")
        elif language == "python":
            python.append(code)
        # The block that installs the library is left to .ci/run.
        elif language == "sh" and "-m venv" not in code:
            shell.append(code)
    for command, blocks in ((["bash", "-e"], shell), ([sys.executable], python)):
        finished = subprocess.run(
            [*command, "-c", "\n".join(blocks)],
            cwd=tmp_path,
            env={**os.environ, "PATH": path},
            capture_output=True,
            text=True,
            check=False,
        )
        assert finished.returncode == 0, finished.stderr


@pytest.mark.manual
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_a_notebook_runs_and_shows_its_plots_when_opened(path):
    def pictures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(path, 4)
    stored = pictures(notebook)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": path.parent}}).execute()
    assert pictures(notebook) == stored > 0
