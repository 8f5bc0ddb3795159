"""Open a saved fit. The format is described in docs/saved-files.md."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.analysis.data import Dependence, Patterns, Sample, Scales
from circjax.analysis.fits._circle_mixture import MixtureFit
from circjax.analysis.fits._families import UNIMODAL, UniformFit
from circjax.analysis.fits._general_em import Outcome
from circjax.analysis.fits._model import EXTRAS, FORMAT, VERSION, Fit
from circjax.analysis.fits._nnts import NNTSFit
from circjax.analysis.fits._sphere_mixture import SphereMixtureFit
from circjax.records import Record

_CLASSES = {
    c.family: c for c in (UniformFit, MixtureFit, NNTSFit, *(u[0] for u in UNIMODAL.values()))
}


def _arrays(stored: dict[str, Any]) -> dict[str, Any]:
    arrays = {name: np.array(value, float)[()] for name, value in stored.items()}
    return {k: v.view(complex)[:, 0] if k == "coefficients" else v for k, v in arrays.items()}


def _rebuilt(content: dict[str, Any]) -> Fit:
    parameters = _arrays(content["parameters"])
    state = content["loglik"], content["converged"], content["at_bound"]
    if "means" in parameters:
        weights, means, kappas = (parameters[k] for k in ("weights", "means", "kappas"))
        found = Outcome(weights, means, kappas, *state, content["max_concentration"])
        return SphereMixtureFit(found, content["n"], content["free_kappas"], None)
    angles, counts = np.array(content["angles"], float), np.array(content["counts"], float)
    record = Record.from_angles(angles, resolution=content["resolution"])
    sample = Sample(angles, counts, content["resolution"], record, weighted=True)
    # The rows' order is not saved, so the tests and the fit both take this from the file.
    vars(sample)["dependence"] = Dependence(**content["dependence"])
    # Version 1 has no scales, and its one autocorrelation time then stands for all of them.
    if content["version"] > 1:
        patterns = Patterns(*(np.array(content["scales"][k], float) for k in Patterns._fields))
        fine_time = content["scales"]["fine_time"]
        vars(sample)["scales"] = Scales(angles, counts / sample.n, patterns, fine_time)
    kind = _CLASSES[content["family"]]
    fit = kind(sample, {name: parameters[name] for name in kind._parameter_names}, *state)
    vars(fit).update({name: content[key] for key, name in EXTRAS.items() if key in content})
    fit.standard_errors = _arrays(content["standard_errors"])
    return fit


def saved_kind(path: str | os.PathLike[str]) -> str | None:
    """What a file's first bytes suggest: "fit", "posterior" or neither."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"load takes the path of a saved file, not {type(path).__name__}")
    if not os.path.exists(path):
        raise DataError(f"no such file: {os.fspath(path)!r}")
    # A pipe can be read only once.
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return None
    with open(path, "rb") as file:
        start = file.read(64)
    if start.startswith((b"\x89HDF", b"CDF")):
        return "posterior"
    return "fit" if FORMAT.encode() in start else None


def load(path: str | os.PathLike[str]) -> Any:
    """A fit written by `fit.save(path)` or `circjax fit --save`, for prediction and sampling."""
    if saved_kind(path) == "posterior":
        raise DataError(f"{path} is NetCDF, not a fit: open a posterior with circjax.bayes.load")
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8"))
    except OSError as error:
        raise DataError(f"{path} cannot be read as a saved fit: {error}") from None
    except ValueError:
        raise DataError(
            f"{path} cannot be read as a saved fit: it is not JSON, or is cut short. "
            "A station file is opened with circjax.read"
        ) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{path} is not a saved circjax fit")
    if content.get("version") not in range(1, VERSION + 1):
        raise DataError(f"{path} has format version {content.get('version')}: upgrade circjax")
    try:
        return _rebuilt(content)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"the saved fit {path} is damaged: {error!r}") from None
