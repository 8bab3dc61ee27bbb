"""Build the manual as a site in site/, with Zensical. A broken link or anchor is an error.

python docs/build_site.py [--serve]

The pages are written to be read in the repository. This script first gathers them in build/manual/,
where mkdocs.yml looks for them, together with the README, the notebooks and the API reference.
"""

import argparse
import importlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert
from nbconvert import MarkdownExporter

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "build" / "manual"
PACKAGES = ("degrade_env", "degrade_env.plots", "degrade_env.rl", "optimizers")
PAGES_FROM_THE_ROOT = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
# In the site, the README, the notebooks and CONTRIBUTING.md lie inside the manual's folder. So a
# link to them climbs one folder less, and a link from them has no docs/ in it.
SITE_LINKS = {
    r"\]\(docs/": "](",
    r"\]\((?:\.\./)?((?:\.\./)*notebooks/[\w-]+)\.ipynb": r"](\1.md",
    r"\]\((?:\.\./)?((?:\.\./)*)CONTRIBUTING\.md": r"](\1contributing.md",
}
DISPLAYED_FORMULA = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.MULTILINE | re.DOTALL)


def gather_pages() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    not_for_readers = shutil.ignore_patterns("__pycache__", Path(__file__).name)
    shutil.copytree(ROOT / "docs", PAGES, ignore=not_for_readers)
    for page, source in PAGES_FROM_THE_ROOT.items():
        shutil.copy(ROOT / source, PAGES / page)
    for page in PAGES.rglob("*.md"):
        page.write_text(with_mathml(with_site_links(page.read_text("utf-8"))), "utf-8")
    for notebook in sorted(ROOT.glob("notebooks/*.ipynb")):
        export_notebook(notebook, PAGES / "notebooks")
    sections = [api_section(package) for package in PACKAGES]
    (PAGES / "api.md").write_text("# Python API\n" + "".join(sections), "utf-8")


def with_site_links(markdown: str) -> str:
    for pattern, replacement in SITE_LINKS.items():
        markdown = re.sub(pattern, replacement, markdown)
    return markdown


def with_mathml(markdown: str) -> str:
    """MathML needs no script, so the site shows its formulas offline too."""

    def as_mathml(formula: re.Match[str]) -> str:
        return f'<div class="formula">{convert(formula[1], display="block")}</div>'

    return DISPLAYED_FORMULA.sub(as_mathml, markdown)


def export_notebook(notebook: Path, folder: Path) -> None:
    """Write a notebook as a page, with its stored outputs. The notebook is not run."""
    settings = {"output_files_dir": notebook.stem}
    markdown, resources = MarkdownExporter().from_filename(str(notebook), settings)
    (folder / notebook.stem).mkdir(parents=True)
    for name, picture in resources["outputs"].items():
        (folder / name).write_bytes(picture)
    # The theme styles only tables that have no class.
    markdown = markdown.replace(' border="1" class="dataframe"', "")
    (folder / f"{notebook.stem}.md").write_text(markdown, "utf-8")


def api_section(package: str) -> str:
    """A line for each public name of a package, which mkdocstrings replaces by its docstring."""
    module = importlib.import_module(package)
    paths = [f"{getattr(module, name).__module__}.{name}" for name in module.__all__]
    return f"\n## `{package}`\n" + "".join(f"\n::: {path}\n" for path in paths)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--serve", action="store_true", help="serve the site on this machine")
    command = ["serve"] if parser.parse_args().serve else ["build", "--clean", "--strict"]
    gather_pages()
    sys.exit(subprocess.run([sys.executable, "-m", "zensical", *command], cwd=ROOT).returncode)
