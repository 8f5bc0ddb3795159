"""Write the first sample of a format. from_history.py runs this on the commit that stored it.

python tools/references/first_samples.py FUNCTION FOLDER
"""

import json
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
from recipe import ROOT, write

import circjax


def stop_after_first_chunk(checkpoint: Path) -> None:
    for chunk in checkpoint.glob("chunk-*"):
        if not chunk.name.startswith("chunk-0-0-"):
            chunk.unlink()


def fit_1(folder: Path) -> None:
    year, rng = circjax.datasets.sand_point(), np.random.default_rng(0)
    circjax.fit_mixture(year, 2).save(folder / "fit-1-mixture.json")
    circjax.fit_nnts(year, 2).save(folder / "fit-1-nnts.json")
    x = np.repeat(np.eye(3)[:2], [300, 200], 0) + rng.normal(0, 0.2, (500, 3))
    circjax.fit_mixture(x, 2).save(folder / "fit-1-sphere.json")


def fit_2(folder: Path) -> None:
    circjax.fit_mixture(circjax.datasets.sand_point(), 2).save(folder / "fit-2-mixture.json")


def fit_3(folder: Path) -> None:
    """The stored fit's own rows are not known. These are like them."""
    rng = np.random.default_rng(0)
    x = np.repeat([[0, 0, 7], [6, 0, 0], [0, 0, 0]], [60, 40, 30], 0) + rng.normal(size=(130, 3))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    pairs = np.degrees([np.arctan2(x[:, 1], x[:, 0]) % (2 * np.pi), np.arcsin(x[:, 2])]).T
    axes, known = circjax.vectors(pairs, "trend-plunge", True), {"axis": [[0, 0, 1], None]}
    circjax.fit_mixture(axes, 2, background=True, fixed=known).save(folder / "fit-3-watson.json")


def climate_1(folder: Path) -> None:
    year = circjax.datasets.sand_point()
    climate = circjax.fit_climate(year, 4, harmonics=2, direction=circjax.fit_nnts(year, 6))
    climate.save(folder / "climate-1.json")


def hmm_1(folder: Path) -> None:
    tool, path = runpy.run_path(str(ROOT / "tools/write_saved_samples.py")), folder / "hmm-1.json"
    circjax.fit_hmm(tool["windy"](), autoregressive=2, covariates="hour").save(path)
    # The sample predates these accounts of the rows, and the first commit that can run has them.
    content = json.loads(path.read_text())
    later = "flagged spells units sense north time_column speed_column speed_units"
    for key in later.split():
        del content["data"][key]
    path.write_text(json.dumps(content) + "\n")
    write(folder / "hmm-1-expected.json", tool["contents"](path))


def posterior_1(folder: Path) -> None:
    posterior = circjax.bayes.mixture(circjax.datasets.sand_point(), 2, chains=2, draws=20)
    posterior.save(folder / "posterior-1.nc")


def checkpoint_1(folder: Path, name: str = "checkpoint-1") -> None:
    run = runpy.run_path("tests/study/test_engine.py")["run"]
    run({"mu": 0.0, "n": 16}, chunk_size=700, checkpoint=folder / name)
    stop_after_first_chunk(folder / name)


def checkpoint_2(folder: Path) -> None:
    checkpoint_1(folder, "checkpoint-2")


def checkpoint_3(folder: Path) -> None:
    test, checkpoint = runpy.run_path("tests/study/test_methods.py"), folder / "checkpoint-3"
    arguments = (test[name] for name in ("simulate", "METHODS", "GRID", "REPLICATES"))
    circjax.study.run(*arguments, chunk_size=700, checkpoint=checkpoint)
    stop_after_first_chunk(checkpoint)


def checkpoint_1_lfrm(folder: Path) -> None:
    checkpoint = folder / "checkpoint-1-lfrm"
    circjax.study.lfrm_bias([3, 10], [50], chunk_size=5000, checkpoint=checkpoint)
    stop_after_first_chunk(checkpoint)


def mixture_study_1(folder: Path) -> None:
    checkpoint = folder / "checkpoint-1-mixture"
    options = {"sizes": [40], "replicates": 32, "chunk_size": 16, "checkpoint": checkpoint}
    rows = circjax.study.mixture_recovery(**options).to_dict()["rows"]
    stop_after_first_chunk(checkpoint)
    source = "study.mixture_recovery(sizes=[40], replicates=32) at e63a5d7"
    write(folder.parent / "mixture-study-1.json", {"source": source, "rows": rows})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    globals()[sys.argv[1]](Path(sys.argv[2]))
