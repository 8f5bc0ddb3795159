"""Gather the manual, a gallery and a reference into build/manual, for `make site`.

The README is the first page. It and the pages in docs/ stay plain Markdown. Their formulas become
MathML here, so the site needs no script from elsewhere. The gallery shows what the examples' tests
left in build/examples.
"""

import ast
import importlib
import re
import shutil
from pathlib import Path

from latex2mathml.converter import convert

ROOT = Path(__file__).parent.parent
PAGES, RUNS = ROOT / "build" / "manual", ROOT / "build" / "examples"
MODULES = ["", ".special", ".distributions", ".estimators", ".study", ".bayes"]
MODULES += [".bayes.distributions", ".bayes.models", ".plot", ".datasets", ".sklearn"]


def page(text):
    text = re.sub(
        r"```math\n(.*?)```",
        lambda found: f"<div>{convert(found[1], display='block')}</div>",
        text,
        flags=re.DOTALL,
    )
    text = text.replace("](../examples)", "](gallery.md)")
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery.md#\1)", text)
    return re.sub(r"\]\(\.\./examples/(\w+\.ipynb)\)", r"](\1)", text)


def gallery():
    yield "# Gallery\n\nEach example is a script in the `examples` folder."
    for script in sorted((ROOT / "examples").glob("*.py")):
        code, run = script.read_text(), RUNS / script.stem
        yield f"## {script.stem}\n\n{ast.get_docstring(ast.parse(code))}"
        for figure in sorted(run.glob("*.png")):
            shutil.copy(figure, PAGES / (name := f"{script.stem}-{figure.name}"))
            yield f'![{figure.stem.replace("_", " ")}]({name}){{ width="480" loading=lazy }}'
        yield folded("Code", "python", code)
        if (run / "output.txt").exists():
            yield folded("Output", "text", (run / "output.txt").read_text())


def folded(title, language, text):
    lines = [f"```{language}", *text.splitlines(), "```"]
    return f'??? note "{title}"\n\n' + "\n".join(f"    {line}" for line in lines)


def reference(name):
    module = importlib.import_module(name)
    yield f"# {name}\n\n{module.__doc__}"
    for member in sorted(module.__all__, key=str.lower):
        if f"{name}.{member}".removeprefix("circjax") not in MODULES:
            yield f"::: {name}.{member}"


def main():
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES)
    shutil.copy(ROOT / "LICENSE", PAGES / "LICENSE.txt")
    readme = (ROOT / "README.md").read_text().replace("](LICENSE)", "](LICENSE.txt)")
    (PAGES / "index.md").write_text(re.sub(r'(?<=[("])docs/', "", readme))
    for path in PAGES.glob("*.md"):
        path.write_text(page(path.read_text()))
    for notebook in (ROOT / "examples").glob("*.ipynb"):
        shutil.copy(notebook, PAGES)
    (PAGES / "gallery.md").write_text("\n\n".join(gallery()))
    (PAGES / "reference").mkdir()
    for name in (f"circjax{suffix}" for suffix in MODULES):
        (PAGES / "reference" / f"{name}.md").write_text("\n\n".join(reference(name)))


if __name__ == "__main__":
    main()
