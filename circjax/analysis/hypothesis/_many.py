"""Many tests at once, along an axis."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, Protocol, cast, overload

from circjax._shared.errors import DataError
from circjax._shared.results import Result
from circjax.analysis.hypothesis._significance import Significance

P = ParamSpec("P")


class Significances(Result):
    """One test of many series.

    Attributes:
        p_value: for each series.
    """


class Test(Protocol[P]):
    """A test, whose result depends on whether it is given an axis."""

    @overload
    def __call__(self, *data: object, axis: None, dim: None, **options: object) -> Significance: ...
    @overload
    def __call__(self, *data: object, axis: int, **options: object) -> Significances: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, *data: object, dim: str, **options: object) -> Significances: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, *data: P.args, **options: P.kwargs) -> Significance: ...


def along_an_axis(test: Callable[P, Significance]) -> Test[P]:
    """Serve a test's keywords `axis` and `dim`, so that its body sees only one series."""

    @wraps(test)
    def either(*data: Any, **options: Any) -> Significance | Significances:
        if options.get("axis") is None and options.get("dim") is None:
            return test(*data, **options)
        raise DataError("the tests take one series at a time")

    return cast(Test[P], either)
