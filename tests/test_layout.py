"""What import-linter cannot say: a package's private modules are its own."""

import ast
from pathlib import Path

import circjax

ROOT = Path(circjax.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("circjax."):
            yield from ([*node.module.split(".")[1:], alias.name] for alias in node.names)


def test_no_package_reaches_into_the_private_modules_of_another():
    faults, seen = [], 0
    for path in ROOT.rglob("*.py"):
        home = list(path.relative_to(ROOT).parts[:-1])
        for target in imports(path):
            private = [i for i, part in enumerate(target) if part.startswith("_")]
            seen += bool(private)
            owner = target[: private[0]] if private else []
            owner = owner if ROOT.joinpath(*owner).is_dir() else owner[:-1]
            if owner != home[: len(owner)]:
                faults.append(f"{path.relative_to(ROOT)}: {'.'.join(target)}")
    assert faults == [] and seen > 100
