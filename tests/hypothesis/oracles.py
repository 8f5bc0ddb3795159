"""Write tests/reference/hypothesis.json, from R's circular and pycircstat2. CI has neither.

python tests/hypothesis/oracles.py
"""

import json
import subprocess
from importlib.metadata import version
from pathlib import Path

import numpy as np
from pycircstat2 import correlation, descriptive, hypothesis, load_data

REFERENCE = Path(__file__).parent.parent / "reference"
BOOKS = json.loads((REFERENCE / "textbooks.json").read_text())
# Pewsey, Neuhäuser and Ruxton (2013), equations 5.4 and 5.5, from the package's own moments.
PEWSEY = """m <- lapply(1:4, function(p) trigonometric.moment(a, p, center = TRUE))
r <- m[[1]]$rho; a2 <- m[[2]]$cos
v <- (1 - m[[4]]$cos) / 2 - 2 * a2 + 2 * a2 / r * (m[[3]]$cos + a2 * (1 - a2) / r)
abs(m[[2]]$sin) / sqrt(v / length(a))"""


def in_r(code, *samples):
    """The numbers that the code gives, with the samples as the circular objects a, b and so on."""
    given = [
        f"{name} <- circular(c({', '.join(map(repr, map(float, theta)))}))"
        for name, theta in zip("abde", samples, strict=False)
    ]
    script = ["library(circular)", *given, f"cat(sprintf('%.17g', {{{code}}}))"]
    done = subprocess.run(
        ["Rscript", "-"], input="\n".join(script), capture_output=True, text=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


def of_one(theta):
    code = "c(rayleigh.test(a, mu = circular(1))$statistic, rao.spacing.test(a)$statistic,"
    code += f"{{{PEWSEY}}}, density(a, bw = 25, z = circular(0:5))$y)"
    v, rao, symmetry, *density = in_r(code, theta)
    return {
        "v": v,
        "rao": rao,
        "symmetry": symmetry,
        "density": density,
        # pycircstat2 counts only one side of each diameter.
        "hodges_ajne": min(hypothesis.omnibus_test(theta + s, scale=7).m for s in (0, np.pi)),
        "skewness": descriptive.circ_skewness(theta),
        "kurtosis": descriptive.circ_kurtosis(theta),
    }


def median_statistic(groups):
    """At a turn where rounding error puts none of the rows at the median below it."""
    for turn in np.arange(100) / 20:
        turned = [(group + turn) % (2 * np.pi) for group in groups]
        rows = np.concatenate(turned)
        deviations = descriptive.circ_dist(rows, descriptive.circ_median(rows))
        if not np.any((deviations < 0) & (deviations > -1e-9)):
            return hypothesis.common_median_test(turned).statistic


def of_groups(*groups):
    found = {"median": median_statistic(groups)}
    if len(groups) == 2:
        found["watson"] = hypothesis.watson_u2_test([np.sort(g % (2 * np.pi)) for g in groups]).U2
    # R breaks ties at random.
    if len(np.unique(np.concatenate(groups))) == sum(map(len, groups)):
        names = ", ".join("abde"[: len(groups)])
        (found["wheeler"],) = in_r(f"watson.wheeler.test(list({names}))$statistic", *groups)
        if len(groups) == 2:
            (found["watson_r"],) = in_r("watson.two.test(a, b)$statistic", *groups)
    return found


def of_pair(x, y):
    return {
        "fisher_lee": correlation.circ_corrcc(x, y, method="fl"),
        "jammalamadaka": in_r("cor.circular(a, b)", x, y)[0],
    }


def of_regression(theta, x):
    code = "f <- lm.circular(y = a, x = as.numeric(b), init = 0, type = 'c-l', tol = 1e-13);"
    values = in_r(code + "c(f$coefficients, f$se.coef, f$mu %% (2 * pi), f$kappa)", theta, x)
    found = dict(zip(("beta", "error", "loc", "kappa"), values, strict=True))
    return found | {"x": x.tolist(), "correlation": correlation.circ_corrcl(theta, x).r}


def cases(function, samples):
    return {
        name: {"degrees": degrees} | function(*map(np.radians, degrees))
        for name, degrees in samples.items()
    }


def columns(name, *wanted, by=None):
    table = load_data(name, source="fisher" if name[0] == "B" else "zar")
    if by:
        return [part["θ"].tolist() for _, part in table.groupby(by)]
    return [table[column].tolist() for column in wanted]


def main():
    winds, snails = BOOKS["milwaukee"], BOOKS["periwinkles"]
    ozone, amounts = columns("B18", "θ", "x")
    untied = np.concatenate(columns("D12", by="sample")).tolist()
    found = {
        "about": f"From R's circular and pycircstat2 {version('pycircstat2')}, by "
        "tests/hypothesis/oracles.py. Sets B are Fisher's (1993) and sets D are Zar's (2010), as "
        "pycircstat2 ships them. The others are those of textbooks.json.",
        "one": cases(
            of_one,
            {"turtles": [BOOKS["turtles"]["degrees"]]}
            | {name: columns(name, "θ") for name in ("B11", "B12", "D7", "D8")},
        ),
        "groups": cases(
            of_groups,
            {name: columns(name, by="set") for name in ("B6", "B10")}
            | {name: columns(name, by="sample") for name in ("D10", "D11", "D12")}
            | {"D12, in three": [untied[::3], untied[1::3], untied[2::3]]},
        ),
        "pairs": cases(
            of_pair,
            {
                "milwaukee": [winds["morning"], winds["noon"]],
                "B19": columns("B19", "θ", "φ"),
                "D22": columns("D22", "evening", "morning"),
            },
        ),
        "regression": {
            name: {"degrees": degrees} | of_regression(np.radians(degrees), np.array(x, float))
            for name, degrees, x in [
                ("periwinkles", snails["degrees"], snails["distances"]),
                ("B18", ozone, np.subtract(amounts, 50).round(1)),
            ]
        },
    }
    (REFERENCE / "hypothesis.json").write_text(json.dumps(found, default=float) + "\n")


if __name__ == "__main__":
    main()
