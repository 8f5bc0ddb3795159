"""Rebuild a saved fit. The format is described in docs/saved-files.md."""

from typing import Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.analysis.data import Dependence, Patterns, Sample, Scales
from circjax.analysis.fits._axial import in_own_terms
from circjax.analysis.fits._circle_mixture import MixtureFit
from circjax.analysis.fits._components import FamilyMixtureFit
from circjax.analysis.fits._families import FamilyFit
from circjax.analysis.fits._fit import EXTRAS, Fit
from circjax.analysis.fits._general_em import Outcome
from circjax.analysis.fits._model import CircularFit
from circjax.analysis.fits._nnts import NNTSFit
from circjax.analysis.fits._sphere_mixture import SphereMixtureFit
from circjax.distributions.internal import Family, built_in, mixture_of
from circjax.records import USED, Record, Rows, Terms

_SIZED = {kind.family: kind for kind in (MixtureFit, NNTSFit)}


def _arrays(stored: dict[str, Any], family: Family) -> dict[str, Any]:
    arrays = {name: np.array(stored[name], float)[()] for name in family.parameters}
    return {
        k: v.view(complex)[:, 0] if family.parameters[k].complex else v for k, v in arrays.items()
    }


def _kind(content: dict[str, Any], own: Family | None) -> tuple[type[CircularFit], Family]:
    """The class of a fit on the circle, and its family."""
    component = content.get("component")
    name = component or content["family"]
    if not content.get("own_family"):
        if name in _SIZED:
            return _SIZED[name], _SIZED[name]._family
        if name not in built_in():
            raise DataError(f"this fit is of the family {name!r}, which needs a newer circjax")
        own = built_in()[name]
    elif own is None:
        raise DataError(
            f"this fit is of your own family {name!r}, and a saved file holds no code: "
            "pass that Family, as load(path, family=...)"
        )
    if component:
        own = mixture_of(own, "background" in content["parameters"])
    if own.name != content["family"] or own.parameters.keys() != content["parameters"].keys():
        raise DataError(
            f"this fit is of {content['family']}({', '.join(content['parameters'])}), not of {own}"
        )
    return FamilyMixtureFit if component else FamilyFit, own


def fit_from_stored(content: dict[str, Any], own: Family | None) -> Fit:
    """The fit that a file's content describes. `own` is its family, if that is not built in."""
    state = content["loglik"], content["converged"], content["at_bound"]
    if "resolution" not in content:
        weights, means, kappas = (
            np.array(content["parameters"][k], float) for k in ("weights", "means", "kappas")
        )
        found = Outcome(weights, means, kappas, *state, content["max_concentration"])
        sphere = SphereMixtureFit(found, content["n"], content["free_kappas"], None)
        if content["version"] > 1:
            sphere._overlap, sphere._coordinates = content["overlap"], content["coordinates"]
            sphere.standard_errors = {
                k: np.array(v, float) for k, v in content["standard_errors"].items()
            }
        return sphere
    angles, counts = np.array(content["angles"], float), np.array(content["counts"], float)
    terms = Terms(content.get("kind", "direction"), content.get("axial", False))
    rows = Rows(angles / terms.fold, np.full(len(angles), USED, np.int8), weights=counts)
    record = Record(rows, content["resolution"] / terms.fold, kind=terms.kind, axial=terms.axial)
    sample = Sample(angles, counts, content["resolution"], record, weighted=True)
    # The rows' order is not saved, so the tests and the fit both take this from the file.
    vars(sample)["dependence"] = Dependence(**content["dependence"])
    # Version 1 has no scales, and its one autocorrelation time then stands for all of them.
    if content["version"] > 1:
        patterns = Patterns(*(np.array(content["scales"][k], float) for k in Patterns._fields))
        fine_time = content["scales"]["fine_time"]
        vars(sample)["scales"] = Scales(angles, counts / sample.n, patterns, fine_time)
    kind, family = _kind(content, own)
    fit = kind(sample, _arrays(content["parameters"], family), *state, family=family)
    if content.get("own_family") and not np.isclose(
        counts @ fit._log_terms(fit.parameters), fit.loglik
    ):
        raise DataError(f"{own} does not give this fit's log-likelihood: its density has changed")
    vars(fit).update({name: content[key] for key, name in EXTRAS.items() if key in content})
    fit.standard_errors = _arrays(content["standard_errors"], family)
    return in_own_terms(fit)
