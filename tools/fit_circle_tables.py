"""Write circjax/special/_circle_tables.py: rational fits to the Bessel functions of the circle.

Each fit is P(t)/Q(t) on 0 <= t <= 1 in the basis t^k (1 - t)^(n - k), by iterated weighted least
squares at 60 digits. Run from the repository root: python tools/fit_circle_tables.py
"""

from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
SCALE = 4
POINTS = [(1 - mp.cos(mp.pi * (k + 0.5) / 150)) / 2 for k in range(150)]


def ratio(x):
    return mp.besseli(1, x) / mp.besseli(0, x)


def offset(t):
    x = SCALE * t / (1 - t)
    return x / ratio(x) - x


def scaled_i0(t):
    x = SCALE * t / (1 - t)
    return mp.besseli(0, x) * mp.exp(-x) / mp.sqrt(1 - t)


def offset_at_resultant(r):
    kappa = mp.findroot(lambda k: ratio(k) - r, r * (2 - r * r) / (1 - r * r))
    return kappa * (1 - r) / r


def fit(function, degree, at_zero):
    """Numerator, denominator and largest relative error. The value at 0 is held exact."""
    values = [function(t) for t in POINTS]
    basis = [[t**k * (1 - t) ** (degree - k) for k in range(degree + 1)] for t in POINTS]
    scales = [1] * len(POINTS)
    for _ in range(4):
        rows = list(zip(basis, values, scales, strict=True))
        design = mp.matrix(
            [[b / (s * y) for b in row[1:]] + [-b / s for b in row[1:]] for row, y, s in rows]
        )
        target = mp.matrix([row[0] * (1 - at_zero / y) / s for row, y, s in rows])
        solution = list(mp.lu_solve(design.T * design, design.T * target))
        top, bottom = [at_zero, *solution[:degree]], [1, *solution[degree:]]
        scales = [mp.fdot(bottom, row) for row in basis]
    rows = zip(basis, values, scales, strict=True)
    return top, bottom, max(abs(mp.fdot(top, row) / (s * y) - 1) for row, y, s in rows)


def main():
    lines = [
        '"""Rational fits for order 0. Written by tools/fit_circle_tables.py: do not edit."""',
        "",
        f"SCALE = {float(SCALE)}",
    ]
    for name, about, function, degree, at_zero in [
        ("OFFSET", "x/A(x) - x at t = x/(x + SCALE)", offset, 17, 2),
        ("SCALED_I0", "I0(x) exp(-x) / sqrt(1 - t) at the same t", scaled_i0, 16, 1),
        ("INVERSE_OFFSET", "x/A(x) - x at t = A(x)", offset_at_resultant, 10, 2),
    ]:
        top, bottom, error = fit(function, degree, at_zero)
        lines += ["", f"# {about}; relative error {float(error):.0e}.", f"{name} = ("]
        lines += [f"    ({float(p)!r}, {float(q)!r})," for p, q in zip(top, bottom, strict=True)]
        lines.append(")")
    Path("circjax/special/_circle_tables.py").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
