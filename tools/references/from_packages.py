"""Values that R's circular and pycircstat2 give, and the textbook data that pycircstat2 ships."""

import csv
import importlib.util
import shutil
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import numpy as np
from recipe import ROOT, Recipe, Tolerance, Unavailable, committed, station_files, within, write

# Each family's density in R, at the angles a and the parameters p.
IN_R = {
    "cardioid": "dcardioid(a, circular(p[1]), p[2])",
    "jones_pewsey": "djonespewsey(a, circular(p[1]), p[2], p[3])",
    "generalised_von_mises": "dgenvonmises(a, circular(p[1]), circular(p[2]), p[3], p[4])",
    "projected_normal": "dpnorm(a, p[2] * c(cos(p[1]), sin(p[1])), diag(2))",
}
DENSITIES = [
    ("cardioid", [1, 0.3]),
    ("jones_pewsey", [4, 2, -1.6]),
    ("jones_pewsey", [1, 1.5, 0.7]),
    ("generalised_von_mises", [1, 2.5, 1.5, 0.8]),
    ("projected_normal", [2, 1.7]),
    ("projected_normal", [5, 6]),
    ("kato_jones", [1, 0.4, 0.5, 0.7]),
    ("kato_jones", [5, 0.3, 0.8, 5.9]),
]
SUMMARIES = {
    "mean": "as.numeric(mean(a)) %% (2 * pi)",
    "resultant": "rho.circular(a)",
    "variance": "var(a)",
    "std": "sd(a)",
    "median": "as.numeric(median(a)) %% (2 * pi)",
    "rayleigh_p": "rayleigh.test(a)$p.value",
    "kuiper": "kuiper.test(a)$statistic",
    "watson": "watson.test(a)$statistic",
}
# Each set's source, pycircstat2's name for it, and its columns there.
BOOKS = {
    "mallards": (
        "Mardia (1972): vanishing angles of mallards, in classes of 20 degrees",
        ("mallard", "mardia"),
        {"degrees": "θ", "counts": "w"},
    ),
    "turtles": (
        "Fisher (1993), set B3: directions of 76 turtles after laying eggs",
        ("B3", "fisher"),
        {"degrees": "θ"},
    ),
    "feldspar": (
        "Fisher (1993), set B2: long axes of 133 feldspar laths in basalt",
        ("B2", "fisher"),
        {"degrees": "θ"},
    ),
    "intensive_care": (
        "Fisher (1993), set B1: arrival times of 254 patients at an intensive care unit",
        ("B1", "fisher"),
        {"times": "time"},
    ),
    "periwinkles": (
        "Fisher (1993), set B20: distances and directions moved by 31 small blue periwinkles",
        ("B20", "fisher"),
        {"distances": "x", "degrees": "θ"},
    ),
    "milwaukee": (
        "Jammalamadaka and SenGupta (2001): wind directions at 6 am and at noon on 21 days in "
        "Milwaukee",
        ("milwaukee", "jammalamadaka"),
        {"morning": "theta", "noon": "psi"},
    ),
}


def oracles(with_r: bool = True) -> ModuleType:
    """tests/hypothesis/oracles.py, which knows how to ask both packages."""
    if not importlib.util.find_spec("pycircstat2"):
        raise Unavailable("install pycircstat2")
    if with_r and not shutil.which("Rscript"):
        raise Unavailable("put Rscript on the PATH, with R's circular package")
    spec = importlib.util.spec_from_file_location("oracles", ROOT / "tests/hypothesis/oracles.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def r_version(ask: ModuleType) -> str:
    return ".".join(f"{part:.0f}" for part in ask.in_r("unlist(packageVersion('circular')) + 0"))


def densities(folder: Path, effort: float) -> Tolerance:
    ask, theta, cases = oracles(), np.linspace(0, 2 * np.pi, 13), []
    from pycircstat2.distributions import katojones

    for family, parameters in DENSITIES:
        if family in IN_R:
            source = "R's circular"
            pdf = ask.in_r(f"p <- as.numeric(b); {IN_R[family]}", theta, parameters)
        else:
            source = f"pycircstat2 {version('pycircstat2')}"
            pdf = katojones.pdf(theta, *parameters).tolist()
        cases.append({"family": family, "source": source, "parameters": parameters, "pdf": pdf})
    about = (
        "Densities at 13 angles from 0 to 2 pi, printed by dcardioid, djonespewsey, dgenvonmises "
        f"and dpnorm in R's circular {r_version(ask)}, and by katojones in pycircstat2."
    )
    write(folder / "densities.json", {"about": about, "cases": cases})
    return within(1e-9)


def r_circular(folder: Path, effort: float) -> Tolerance:
    ask, code = oracles(), f"c({', '.join(SUMMARIES.values())})"
    samples = [sample["degrees"] for sample in committed("r-circular.json")["samples"]]
    groups = [np.radians(degrees) for degrees in samples]
    test = "f <- watson.williams.test(list(a, b, d)); c(f$statistic, f$p.value)"
    found = {
        "about": f"Printed by R's circular {r_version(ask)} for simulated samples: mean, "
        "rho.circular, var, sd, median, rayleigh.test, kuiper.test, watson.test, and "
        "watson.williams.test on the first three.",
        "samples": [
            {"degrees": degrees} | dict(zip(SUMMARIES, ask.in_r(code, theta), strict=True))
            for degrees, theta in zip(samples, groups, strict=True)
        ],
        "watson_williams": ask.in_r(test, *groups[:3]),
    }
    write(folder / "r-circular.json", found)
    return within(1e-9)


def hypothesis(folder: Path, effort: float) -> Tolerance:
    ask = oracles()
    ask.REFERENCE = folder
    ask.main()
    return within(1e-9)


def textbooks(folder: Path, effort: float) -> Tolerance:
    load, found = oracles(with_r=False).load_data, {}
    for name, (source, where, columns) in BOOKS.items():
        table = load(*where)
        found[name] = {"source": source} | {k: table[c].tolist() for k, c in columns.items()}
    people = csv.DictReader((station_files() / "models/household.csv").read_text().splitlines())
    found["household"] = {
        "source": "Everitt and Hothorn, HSAUR3: what 40 single people in Hong Kong spent on "
        "housing, food and services",
        "rows": [[int(row[name]) for name in ("housing", "food", "service")] for row in people],
    }
    write(folder / "textbooks.json", found)
    return within(0)


RECIPES = {
    "densities": Recipe(("densities.json",), densities),
    "hypothesis": Recipe(("hypothesis.json",), hypothesis),
    "r-circular": Recipe(("r-circular.json",), r_circular),
    "textbooks": Recipe(("textbooks.json",), textbooks),
}
