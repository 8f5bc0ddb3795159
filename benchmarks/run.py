"""Run every benchmark beside its peer, and print the figures of docs/performance.md.

    python benchmarks/run.py [GROUP ...]    # one of `GROUPS`, or one benchmark, as fits.grid

Each benchmark gets a process of its own with no compilation cache, so that its first call and its
peak memory are its own. JAX chooses the device.
"""

import importlib
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version

GROUPS = "kernels", "fits", "vectors", "studies", "resampling", "many_tests", "bayesian"
GROUPS += (
    "host_share",
    "power",
    "posterior",
    "hierarchical",
    "on_host",
    "training",
    "torus",
    "sequences",
    "reading",
    "released",
)


def seconds(value):
    return "" if value is None else f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def line(row):
    ratio = row["peer_seconds"] / row["ours_seconds"]
    cells = [
        row["work"],
        seconds(row["ours_seconds"]),
        f"{row['peer']}: {seconds(row['peer_seconds'])}",
        f"{ratio:.0f}×" if ratio >= 20 else f"{ratio:.2g}×",
        seconds(row.get("first_seconds")),
        f"{row['peak_mb']:.0f} MB" if row.get("peak_mb") else "",
        row["quality"],
    ]
    return f"| {' | '.join(cells)} |"


def child(*arguments):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["CIRCJAX_CACHE_DIR"] = ""
    command = [sys.executable, __file__, "--child", *arguments]
    return json.loads(
        subprocess.run(
            command, env=environment, check=True, stdout=subprocess.PIPE
        ).stdout.splitlines()[-1]
    )


def main(arguments):
    if arguments == ["--child", "device"]:
        import jax

        print(json.dumps(f"{jax.device_count()} × {jax.devices()[0].device_kind}"))
    elif arguments[:1] == ["--child"]:
        module = importlib.import_module(arguments[1])
        benchmarks = {f.__name__: f for f in getattr(module, "BENCHMARKS", None) or [module.run]}
        print(json.dumps(benchmarks[arguments[2]]() if arguments[2:] else list(benchmarks)))
    else:
        packages = ", ".join(
            f"{name} {version(name)}"
            for name in ("circjax", "jax", "numpyro", "numpy", "scipy", "pandas", "pycircstat2")
        )
        print(
            f"Device {child('device')}, {os.cpu_count()} cores, Python "
            f"{platform.python_version()}, {packages}.\n"
        )
        print(
            "| work | circjax | peer | ratio | first call | peak memory | quality |\n"
            + "|---" * 7
            + "|"
        )
        for group in arguments or GROUPS:
            group, _, only = group.partition(".")
            for name in [only] if only else child(group):
                print("\n".join(map(line, child(group, name))), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
