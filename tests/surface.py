"""What programs can rely on: names, arguments, flags, attributes and JSON keys.

`python tests/surface.py tests/reference/releases/COMMIT.json` records a release.
"""

import argparse
import contextlib
import csv
import importlib
import inspect
import io
import json
import sys
import tempfile
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np

import circjax
from circjax.cli import _arguments, main

MODULES = "special distributions estimators study bayes plot datasets sklearn io cli".split()  # noqa: SIM905
SAND_POINT, MAST = (str(circjax.datasets.path(name)) for name in ("sand_point", "mast"))
VANES = "--x-column Dir78mS --y-column Dir58mS --group-size 6"
COMMANDS = {
    "describe": [SAND_POINT, "--by monsoon"],
    "fit": [SAND_POINT, "--by monsoon --components 1-2 --orders 2 --csv"],
    "test": [SAND_POINT, "--by monsoon"],
    "lfrm": [MAST, f"{VANES} --bayes --csv"],
    "posterior": [SAND_POINT, "--components 1-2"],
    "study lfrm": [None, "--sizes 50 --kappas 3 --replicates 16 --csv"],
    "study kappa": [None, "--sizes 10 --kappas 2 --replicates 16 --csv"],
}


def _is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("circjax")


def _arguments_of(function):
    """Each argument's name, kind and default. A default that is not plain data is just "set"."""
    described = []
    for p in inspect.signature(function).parameters.values():
        simple = isinstance(p.default, str | int | float | range | tuple | None)
        default = "required" if p.default is p.empty else repr(p.default) if simple else "set"
        described.append([p.name, p.kind.name, default])
    return described


def _public_names(module):
    if hasattr(module, "__all__"):
        return module.__all__
    own = {k: v for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__}
    return [name for name in own if not name.startswith("_")]


def _walk(path, value, found):
    found[path] = None
    if isinstance(value, ModuleType):
        for name in _public_names(value):
            _walk(f"{path}.{name}", getattr(value, name), found)
    elif callable(value):
        with contextlib.suppress(ValueError):
            found[path] = _arguments_of(value)
    if inspect.isclass(value):
        for base in filter(_is_ours, value.__mro__):
            for name in (name for name in vars(base) if not name.startswith("_")):
                member = getattr(value, name)
                found[f"{path}.{name}"] = _arguments_of(member) if callable(member) else None


def names():
    """Every public name, with its arguments if it can be called."""
    found = {}
    _walk("circjax", circjax, found)
    for name in MODULES:
        _walk(f"circjax.{name}", importlib.import_module(f"circjax.{name}"), found)
    return found


def flags(parser=None, command="circjax"):
    """Every command's flags, each also with each of its choices."""
    found = []
    for action in (parser or _arguments.parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found += flags(inner, f"{command} {name}")
        else:
            for flag in action.option_strings or [action.dest]:
                found += [f"{command} {flag} {c}".strip() for c in ["", *(action.choices or ())]]
    return found


def key_paths(value, path=""):
    """The path to every key of a JSON document. The items of a list share one."""
    if isinstance(value, list):
        return {p for item in value for p in key_paths(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    own = {f"{path}.{key}" for key in value}
    return own.union(*(key_paths(item, f"{path}.{key}") for key, item in value.items()))


def output_keys(command):
    """The JSON keys of a command, and its CSV columns if it writes any."""
    file, options = COMMANDS[command]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        table = Path(folder, "out.csv")
        words = [*command.split(), *filter(None, [file]), "--json", *options.split()]
        assert main(words + [str(table)] * options.endswith("--csv")) == 0
        columns = next(csv.reader(table.read_text().splitlines())) if table.exists() else []
    # Which model is best decides the keys under it, and every model's are under `models`.
    keys = {k for k in key_paths(json.loads(out.getvalue())) if command != "fit" or "best" not in k}
    return sorted(keys | {f"column {name}" for name in columns})


def attributes():
    """The public attributes and `to_dict()` keys of each kind of result."""
    rng, record = np.random.default_rng(0), circjax.datasets.sand_point()
    comparison = circjax.compare(record, [2], [2])
    results = {fit.name: fit for fit in comparison.models} | {
        "record": record,
        "comparison": comparison,
        "dependence": comparison.dependence,
        "description": circjax.describe(record),
        "significance": circjax.rayleigh_test(record),
        "sphere": circjax.fit_mixture(rng.normal(size=(60, 3)) + 2, 1),
        "lfrm": circjax.fit_lfrm(*circjax.datasets.mast(), group_size=6),
        "bootstrap": circjax.study.bootstrap(comparison.model("von_mises"), 16),
    }
    found = set()
    for kind, result in results.items():
        found |= {f"{kind}.{name}" for name in dir(result) if not name.startswith("_")}
        keys = key_paths(result.to_dict(), f"{kind} keys")
        found |= {k for k in keys if not k.startswith("comparison keys.best") or k.count(".") == 1}
    return sorted(found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    surface = {
        "names": names(),
        "flags": flags(),
        "attributes": attributes(),
        "outputs": {command: output_keys(command) for command in COMMANDS},
    }
    Path(sys.argv[1]).write_text(json.dumps(surface) + "\n")
