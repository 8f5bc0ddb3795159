"""Rebuild a saved fit. The format is described in docs/saved-files.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.analysis.data import Dependence, Patterns, Sample, Scales, VectorAccount, VectorSample
from circjax.analysis.fits._axial import in_own_terms
from circjax.analysis.fits._circle_mixture import MixtureFit
from circjax.analysis.fits._families import fit_class
from circjax.analysis.fits._fit import EXTRAS, Fit
from circjax.analysis.fits._general_em import Outcome
from circjax.analysis.fits._nnts import NNTSFit
from circjax.analysis.fits._sphere_mixture import SphereMixtureFit
from circjax.distributions.internal import Family, built_in, mixture_of
from circjax.estimators.internal import Model
from circjax.records import USED, Record, Rows, Terms

_SIZED = {kind.family: kind for kind in (MixtureFit, NNTSFit)}


def _arrays(stored: dict[str, Any], family: Family) -> dict[str, Any]:
    arrays = {name: np.array(stored[name], float)[()] for name in family.parameters}
    return {
        k: v.view(complex)[:, 0] if family.parameters[k].complex else v for k, v in arrays.items()
    }


def _kind(content: dict[str, Any], own: Family | None) -> tuple[type[Fit], Family]:
    """The class of a fit, and its family."""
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
    return fit_class(Model(own, content["size"])), own


def _tuned_on_sphere(content: dict[str, Any]) -> SphereMixtureFit:
    weights, means, kappas = (
        np.array(content["parameters"][k], float) for k in ("weights", "means", "kappas")
    )
    state = (content[key] for key in ("loglik", "converged", "at_bound", "max_concentration"))
    fit = SphereMixtureFit(
        Outcome(weights, means, kappas, *state), content["n"], content["free_kappas"], None
    )
    if content["version"] > 1:
        fit._overlap, fit._account = (
            content["overlap"],
            replace(fit._account, coordinates=content["coordinates"]),
        )
        fit.standard_errors = {k: np.array(v, float) for k, v in content["standard_errors"].items()}
    return fit


def _no_vectors(content: dict[str, Any]) -> VectorSample:
    account = VectorAccount(
        dim=content["dim"], coordinates=content["coordinates"], axial=content["axial"]
    )
    return VectorSample(np.empty((0, account.dim)), np.empty(0), account)


def _angles(content: dict[str, Any]) -> Sample:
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
    return sample


def fit_from_stored(content: dict[str, Any], own: Family | None) -> Fit:
    """The fit that a file's content describes. `own` is its family, if that is not built in."""
    on_circle = "resolution" in content
    if not on_circle and content["family"] == "mixture":
        return _tuned_on_sphere(content)
    sample, (kind, family) = (_angles if on_circle else _no_vectors)(content), _kind(content, own)
    state = content["loglik"], content["converged"], content["at_bound"]
    fixed = {name: np.array(mask, bool)[()] for name, mask in content.get("fixed", {}).items()}
    fit = kind(sample, _arrays(content["parameters"], family), *state, family=family, fixed=fixed)
    if content.get("own_family"):
        points, weights, total = (
            (sample.points, sample.weights, fit.loglik) if on_circle else content["probe"]
        )
        if not np.isclose(weights @ fit._log_terms(fit.parameters, points=np.array(points)), total):
            raise DataError(
                f"{own} does not give this fit's log-likelihood: its density has changed"
            )
    vars(fit).update({name: content[key] for key, name in EXTRAS.items() if key in content})
    fit.n, fit.standard_errors = content["n"], _arrays(content["standard_errors"], family)
    return in_own_terms(fit)
