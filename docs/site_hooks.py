"""What MkDocs needs beyond the pages in this folder: the README, the notebooks and the API."""

import html
import importlib
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
PACKAGES = ("degrade_env", "degrade_env.plots", "degrade_env.rl", "optimizers")
FROM_THE_TOP = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
# Links are written to work in the repository. These turn them into the site's.
LINKS = {
    r"\]\((\.\./)?docs/": r"](\1",
    r"\]\((?:\.\./)?notebooks/([\w-]+)\.ipynb": r"](notebooks/\1.md",
    r"\]\((?:\.\./)?CONTRIBUTING\.md": "](contributing.md",
}
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    contents = {page: (ROOT / source).read_text("utf-8") for page, source in FROM_THE_TOP.items()}
    contents["api.md"] = "# Python API\n" + "".join(map(_reference, PACKAGES))
    for notebook in sorted(ROOT.glob("notebooks/*.ipynb")):
        where = {"output_files_dir": notebook.stem}
        page, resources = MarkdownExporter().from_filename(str(notebook), where)
        contents[f"notebooks/{notebook.stem}.md"] = page.replace(
            ' border="1" class="dataframe"', ""
        )
        contents |= {f"notebooks/{name}": image for name, image in resources["outputs"].items()}
    for path, content in contents.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown, **_):
    for pattern, replacement in LINKS.items():
        markdown = re.sub(pattern, replacement, markdown)
    return markdown


def on_page_content(content, **_):
    """MathML needs no script, so the site shows its formulas offline too."""

    def as_mathml(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return FORMULA.sub(as_mathml, content)


def _reference(package):
    module = importlib.import_module(package)
    homes = (f"{getattr(module, name).__module__}.{name}" for name in module.__all__)
    return f"\n## `{package}`\n" + "".join(f"\n::: {home}\n" for home in homes)
