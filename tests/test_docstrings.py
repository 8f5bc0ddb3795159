"""Every public function, class and method is documented, and the docstrings' examples run."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path
from typing import NamedTuple

import pytest
import surface
from jax.typing import ArrayLike

import circjax
from circjax._shared.results import Result

# What NumPy's and JAX's aliases expand to, unless a module keeps its annotations as text.
UNREADABLE = re.compile(r"\b(numpy|jax|jaxlib)(\.\w+)*\._|numpy\.number|numpy\.dtype\[")


def section(doc, title):
    """The lines under a heading of a Google-style docstring."""
    found = re.search(rf"^{title}:\n((?: +.*\n?|\n)+)", doc, re.MULTILINE)
    return found[1] if found else ""


def entries(doc, title):
    return re.findall(r"^    \**(\w+): +\S", section(doc, title), re.MULTILINE)


def fields(value):
    """The fields of a dataclass or a NamedTuple, and None for anything else."""
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    return getattr(value, "_fields", None)


def faults(value):
    """What the documentation of a function, a class or a property lacks."""
    # A class must have its own, and a dataclass makes one up from its signature.
    doc = inspect.cleandoc(value.__doc__ or "") if inspect.isclass(value) else inspect.getdoc(value)
    if not doc or doc.startswith(f"{getattr(value, '__name__', '')}("):
        return ["no docstring"]
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    signature = inspect.signature(value)
    found = ["unreadable signature"] if UNREADABLE.search(str(signature)) else []
    if inspect.isclass(value) and issubclass(value, Result) and fields(value) is None:
        # Users get such a result from an analysis, and never call its constructor.
        title, listed, wanted = "Attributes", [], []
        found += [] if entries(doc, title) else ["no Attributes"]
    elif fields(value) is None:
        title, listed = "Args", entries(doc, "Args")
        wanted = [name for name in signature.parameters if name != "self"]
        found += [f"Args has {name}, which is no argument" for name in listed if name not in wanted]
    else:
        title, wanted = "Attributes", fields(value)
        docs = [inspect.cleandoc(base.__doc__ or "") for base in value.__mro__]
        listed = [name for text in docs for name in entries(text, title)]
    found += [f"{title} lacks {name}" for name in wanted if name not in listed and name[0] != "_"]
    returns = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if returns and not section(doc, "Returns").strip():
        found.append("no Returns")
    return found


def public():
    """Each public function, class, method and property, under the first name that reaches it."""
    found = {}
    for path in surface.names():
        value = pkgutil.resolve_name(path)
        described = inspect.isroutine(value) or isinstance(value, type | property)
        # scikit-learn adds methods of its own to an estimator.
        foreign = str(getattr(value, "__module__", "")).startswith("sklearn")
        if described and not foreign and not path.startswith(("circjax.cli", "circjax.io")):
            found.setdefault(getattr(value, "__func__", value), (path, value))
    return dict(found.values())


def test_everything_public_is_documented():
    everything = public()
    assert {"circjax.fit_mixture", "circjax.distributions.vmf.logpdf"} <= set(everything)
    assert {"circjax.Record.from_angles", "circjax.bayes.Posterior"} <= set(everything)
    lacking = [f"{path}: {fault}" for path, value in everything.items() for fault in faults(value)]
    assert not lacking, "\n".join(lacking)


COMPLETE = """Turn angles.

Args:
    theta: angles in radians, and a description that runs on
        by: to a second line.
    by: the rotation.

Returns:
    The turned angles.
"""


@pytest.mark.parametrize(
    ("doc", "annotation", "expected"),
    [
        (COMPLETE, float, []),
        (COMPLETE, "ArrayLike", []),
        (None, float, ["no docstring"]),
        (COMPLETE.replace("    by: the rotation.\n", ""), float, ["Args lacks by"]),
        (COMPLETE.replace(" the rotation.", ""), float, ["Args lacks by"]),
        (
            COMPLETE.replace("theta:", "phi:"),
            float,
            ["Args has phi, which is no argument", "Args lacks theta"],
        ),
        (COMPLETE.split("Returns")[0], float, ["no Returns"]),
        (COMPLETE, ArrayLike, ["unreadable signature"]),
    ],
)
def test_the_check_finds_what_a_function_leaves_out(doc, annotation, expected):
    def turn(theta: annotation, *, by=0.0) -> float: ...

    turn.__doc__ = doc
    assert faults(turn) == expected


def test_the_check_finds_what_a_class_leaves_out():
    @dataclasses.dataclass
    class Bare:
        loc: float

    class Pair(NamedTuple):
        """A fit.

        Attributes:
            loc: the mean direction.
        """

        loc: float
        kappa: float

    class Plain:
        """A model."""

        def __init__(self, size): ...

    class Fit(Result):
        """A result."""

    assert faults(Fit) == ["no Attributes"]
    assert faults(Bare) == faults(property(lambda self: 0)) == ["no docstring"]
    assert faults(Pair) == ["Attributes lacks kappa"]
    assert faults(Plain) == ["Args lacks size"]


def examples():
    """Every docstring that has an example."""
    names = [module.name for module in pkgutil.walk_packages(circjax.__path__, "circjax.")]
    modules = [importlib.import_module(name) for name in names if "__main__" not in name]
    found = [test for module in modules for test in doctest.DocTestFinder().find(module)]
    return [test for test in found if test.examples]


def test_no_example_is_missed():
    """Doctest finds examples through objects, and a wrapper such as `jax.jit` could hide one."""
    files = Path(circjax.__file__).parent.rglob("*.py")
    written = sum(len(re.findall(r"^ *>>> ", path.read_text("utf-8"), re.M)) for path in files)
    assert sum(len(test.examples) for test in examples()) == written > 0


@pytest.mark.slow
def test_the_examples_run():
    runner = doctest.DocTestRunner()
    assert [test.name for test in examples() if runner.run(test).failed] == []
