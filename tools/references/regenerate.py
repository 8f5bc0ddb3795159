"""Compute the files of tests/reference afresh. Its README says what each one needs."""

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import from_history
import from_packages
import from_search
import from_simulation
import from_stations
from recipe import REFERENCE, ROOT, Place, Recipe, Tolerance, Unavailable

SOURCES = from_packages, from_simulation, from_stations, from_search, from_history
RECIPES = {name: recipe for source in SOURCES for name, recipe in source.RECIPES.items()}
# Prose, clocks, versions, and a digest that follows the last bit of every number.
NOT_COMPARED = {"about", "created_at", "seconds", "arviz_version", "checksum"}
SHOWN = 8


def contents(path: Path) -> Any:
    """A folder, a JSON file or a NetCDF file, as plain data."""
    if path.is_dir():
        return {part.name: contents(part) for part in sorted(path.iterdir())}
    if path.suffix != ".nc":
        return json.loads(path.read_bytes())
    import xarray

    with xarray.open_datatree(path) as tree:
        groups = {name: group.to_dataset().to_dict() for name, group in tree.children.items()}
    attributes = groups["posterior"]["attrs"]
    attributes["result"] = json.loads(attributes["result"])
    return groups


def leaves(value: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    if not isinstance(value, dict | list | tuple) or not value or place[-1] == "warnings":
        yield place, value
        return
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        if key not in NOT_COMPARED:
            yield from leaves(part, (*place, key))


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def agrees(file: str, folder: Path, tolerance: Tolerance) -> bool:
    """Compare a new file with the committed one, and print how they differ."""
    old, new = (dict(leaves(contents(root / file), (file,))) for root in (REFERENCE, folder))
    faults, gaps, free = [], [], 0
    for place in old | new:
        before, after = old.get(place, "<absent>"), new.get(place, "<absent>")
        numbers = is_number(before) and is_number(after)
        allowed = tolerance(place, before if numbers else 0) if place in old and place in new else 0
        if allowed == math.inf:
            free, same = free + 1, type(before) is type(after)
        elif numbers:
            gaps.append((abs(after - before), allowed))
            same = abs(after - before) <= allowed
        else:
            same = repr(before) == repr(after)
        if not same:
            faults.append(f"  {'/'.join(map(str, place[1:]))}: {before!r}, now {after!r}")
    report = f"{file}: {len(faults) or 'none'} of {len(old) - free:,} values differ"
    gap, allowed = max(gaps, default=(0, 0))
    report += f"; the largest gap is {gap:.2g}" + f", with {allowed:.2g} allowed" * (gap > 0)
    report += f"; {free:,} more have only their type checked" * (free > 0)
    print(report, *faults[:SHOWN], *["  and others"] * (len(faults) > SHOWN), sep="\n", flush=True)
    return not faults


def regenerate(recipe: Recipe, effort: float, check: bool, into: Path | None) -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file in recipe.files:
            (folder / file).parent.mkdir(exist_ok=True)
        tolerance = recipe.make(folder, effort)
        verdicts = [agrees(file, folder, tolerance) for file in recipe.files if check]
        for file in recipe.files if into else ():
            (into / file).parent.mkdir(parents=True, exist_ok=True)
            if (into / file).is_dir():
                shutil.rmtree(into / file)
            shutil.move(folder / file, into / file)
            print(f"wrote {into / file}")
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a script, or all")
    parser.add_argument("--list", action="store_true", help="name each script and its files")
    parser.add_argument("--check", action="store_true", help="compare with the committed files")
    parser.add_argument(
        "--into", type=Path, metavar="DIR", help="without --check, build/reference by default"
    )
    parser.add_argument("--effort", type=float, default=1, help="the share of the draws or starts")
    options = parser.parse_args()
    if options.list:
        print(*(f"{name}: {' '.join(r.files)}" for name, r in RECIPES.items()), sep="\n")
        return 0
    names = list(RECIPES) if options.names == ["all"] else options.names
    if not names or set(names) - RECIPES.keys():
        parser.error(f"name all, or any of {', '.join(RECIPES)}")
    if not 0 < options.effort < math.inf:
        parser.error("--effort must be a positive number")
    into = options.into or (None if options.check else ROOT / "build" / "reference")
    for file in (file for name in names if RECIPES[name].frozen for file in RECIPES[name].files):
        if into and (into / file).exists() and (into / file).resolve().is_relative_to(REFERENCE):
            parser.error(f"{file} records an earlier version, and is never replaced")
    status = 0
    for name in names:
        try:
            status = max(status, not regenerate(RECIPES[name], options.effort, options.check, into))
        except (Unavailable, FileNotFoundError, subprocess.CalledProcessError) as error:
            print(
                f"{name} was not made: {error}",
                getattr(error, "stderr", None) or "",
                file=sys.stderr,
            )
            status = 2
    return int(status)


if __name__ == "__main__":
    sys.exit(main())
