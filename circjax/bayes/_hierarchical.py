"""From a record with subjects to the posterior of a hierarchical model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from circjax._shared.angles import TWO_PI, Floats, centre, wrap
from circjax._shared.compute import in_float64, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.analysis.data import Resolution, Sample, Subjects, as_sample, node_count
from circjax.analysis.fits import Fittable, Settings, fittable, model_for
from circjax.bayes import _hierarchical_model as numpyro_model
from circjax.bayes._arviz import Label
from circjax.bayes._cells import CellModel, Tiles
from circjax.bayes._checks import thinned_logs
from circjax.bayes._effects import SPREAD_START, spread_priors, within_subjects
from circjax.bayes._hierarchical_posterior import HierarchicalPosterior
from circjax.bayes._inference import Draws, Method, NumPyroModel, Sampling, explore
from circjax.bayes._posterior import Pointwise, Site, affordable
from circjax.bayes._priors import FamilyPrior, checked_family_prior
from circjax.bayes._replicates import Replicates, _at_each_draw, rows_by_weight
from circjax.distributions.internal import Domain, Family
from circjax.estimators.internal import Fixed, Model, Parameters
from circjax.records import USED, Index, Record, as_array, checked_subjects
from circjax.spaces import snapped


class _Design(NamedTuple):
    """The rows by cell. The `points` are each cell's distinct angles."""

    subjects: list[Label]
    conditions: list[Label]  # none without `by`
    cells: Index  # each point's, as a place in `rows`
    points: Index  # as places in the sample's angles
    counts: Floats
    positions: Index  # each row's point

    @property
    def rows(self) -> Floats:
        shape = len(self.subjects), len(self.conditions) or 1
        return np.bincount(self.cells, self.counts, math.prod(shape)).reshape(shape).astype(float)

    @property
    def crossed(self) -> bool:
        """Whether any subject was seen in several conditions."""
        return bool(np.count_nonzero(self.rows, axis=1).max() > 1)


def _conditions(record: Record, by: ArrayLike) -> NDArray[np.generic]:
    """That of each used row."""
    used = record.table.status == USED
    if isinstance(by, str):
        if by != "label":
            raise DataError(f"by must be a condition for each row, or 'label', not {by!r}")
        if record.table.labels is None:
            raise DataError("the record has no labels: read it with label_column")
        by = record.table.labels
    if (given := as_array(by)).shape not in ((record.rows,), (record.used,)):
        raise DataError(
            f"by needs a condition for each of the {record.rows:,} rows, or of the "
            f"{record.used:,} that are used, and has shape {given.shape}"
        )
    used = used if len(given) == record.rows else used[used]
    try:
        names = checked_subjects(by, len(given), used)
    except DataError as error:
        raise DataError(f"in by, {error}".replace("subject", "condition")) from None
    return (np.asarray(given) if given.dtype == bool else names)[used]


def _design(sample: Sample, by: ArrayLike | None) -> _Design:
    if not isinstance(units := sample.row_units, Subjects):
        found = "none" if sample.record.subjects is None else "only one"
        raise DataError(
            f"a hierarchical model needs several subjects, and the record has {found}: name each "
            "row's with Record.from_angles(..., subjects=) or read(subject_column=). For rows "
            "without subjects, use bayes.family or bayes.mixture"
        )
    cells, conditions = units.labels, []
    if by is not None:
        names, place = np.unique(
            _conditions(sample.record, by)[units.positions], return_inverse=True
        )
        cells, conditions = cells * len(names) + place, names.tolist()
    pairs = cells * sample.distinct + sample.positions[units.positions]
    distinct, place = np.unique(pairs, return_inverse=True)
    return _Design(
        units.names.tolist(),
        conditions,
        *np.divmod(distinct, sample.distinct),
        np.bincount(place, units.counts).astype(float),
        place[np.argsort(units.positions)],
    )


def _mixture_starts(law: CellModel, sample: Sample, design: _Design, seed: int) -> Floats:
    """Each condition's pooled fit, with the components matched to those of all the rows."""
    model, solver, count = law.model, fittable(law.model), design.rows.shape[1]
    turning = np.array([False, *(domain.angle for domain in model.coordinates)])

    def point(own: Sample, whole: Sample | None) -> Floats:
        found = solver.fit(own, Settings(seed=seed, whole=whole)).parameters
        table = model.point(dict(zip(model.law.parameters, found.values(), strict=True)))
        table[:, 0] -= table[np.flatnonzero(model.used & np.isnan(model.weights))[-1:], 0].sum()
        return np.where(turning, table, table.clip(-3, 8))

    pooled, starts = point(sample, None), []
    for condition in range(count):
        counts = design.counts * (design.cells % count == condition)
        table = pooled
        if count > 1 and model.exchangeable and counts.sum() >= 10 * model.parameter_count:
            weights = np.bincount(design.points, counts, sample.distinct).astype(float)
            table = point(replace(sample, weights=weights).condensed(), sample)
            gaps = (pooled[:-1, None] - table[:-1])[..., 1:]
            distances = np.where(turning[1:], centre(gaps), gaps / 10) ** 2
            table[:-1] = table[linear_sum_assignment(distances.sum(-1))[1]]
            table[:, 0] -= table[np.flatnonzero(model.used)[-1], 0]
        starts.append(table[law.free])
    return np.transpose(starts)[:, None] + np.zeros(design.rows.shape)


def _start(law: CellModel, sample: Sample, design: _Design, seed: int) -> Floats:
    """Each cell's coordinates. A lone component starts at the cell's own mean direction."""
    if (law.model.size or 1) > 1:
        return _mixture_starts(law, sample, design, seed)
    sums = np.zeros(design.rows.shape, complex)
    np.add.at(sums.ravel(), design.cells, design.counts * np.exp(1j * sample.angles[design.points]))
    return np.array([np.angle(sums) * domain.direction for domain in law.domains])


def _explored(
    law: CellModel, sample: Sample, design: _Design, prior: FamilyPrior, sampling: Sampling
) -> tuple[CellModel, Draws]:
    """The model with as many nodes as its rounding needs, and the draws of its coordinates."""
    width, cost = sample.resolution, 8 if law.model.family.normalised else 500
    tiles = Tiles.of(design.cells, sample.angles[design.points], design.counts, width, cost)
    start = _start(law, sample, design, sampling.seed)
    rough, top = numpyro_model.rough_fit(
        replace(law, nodes=4 if width else 1), tiles, start, design.rows > 0
    )
    # Four times the von Mises kappa of the highest peak. Two nodes do for bins far narrower.
    kappa = 4 * TWO_PI * math.exp(2 * top)
    nodes = node_count(width, kappa)
    law = replace(law, nodes=min(nodes, 2) if kappa * width**2 < 0.3 else nodes)
    supports, size = numpyro_model.within_priors(law, prior), len(start)
    population = [
        z if domain == cut else np.clip(cut.to_free(domain.from_free(z)), -4, 4)
        for domain, cut, z in zip(law.domains, supports, rough.population, strict=True)
    ]
    origin = {
        "population": 0 * rough.population,
        "spreads": np.full((size, 1, 1 + design.crossed), SPREAD_START),
        "subject_effects": 0 * start[..., :1],
    } | ({"cell_effects": 0 * start} if design.crossed else {})
    sites = NumPyroModel(numpyro_model.sites, (law, supports, design.crossed), standard=True)
    data = tiles, rough._replace(population=np.array(population))
    return law, explore(sites, data, {"prior": prior}, origin, sampling)


def _reported(
    law: CellModel, design: _Design, found: Parameters
) -> tuple[Parameters, dict[str, Site]]:
    """The draws of the parameters and of their spreads, from those of the coordinates."""
    size, values, sites = law.model.size or 1, dict[str, Floats](), dict[str, Site]()
    condition, component = ("condition",) * bool(design.conditions), ("component",) * (size > 1)

    def add(name: str, draws: Floats, site: Site) -> None:
        lengths = {"subject": len(design.subjects), "condition": len(design.conditions)}
        shape = *draws.shape[:2], *(lengths.get(dim, size) for dim in site.dims)
        values[name], sites[name] = draws.reshape(shape), site

    for prefix, level, dims in (("", "conditions", ()), ("subject_", "cells", ("subject",))):
        own = program(CellModel.parameters, 0)(law, np.moveaxis(found[level], 2, 0))
        for name, domain in law.model.law.parameters.items():
            if name == law.shown(name):
                add(
                    prefix + name,
                    own[name],
                    Site(domain, dims + condition + component * domain.vector),
                )
    variances = found["sds"][:, :, :, 0] ** 2
    for name in dict.fromkeys(name for name, _ in law.places):
        slots = np.array([(own == name) * np.eye(size)[slot] for own, slot in law.places])
        domain, shown = law.model.law.parameters[name], law.shown(name)
        site = Site(Domain(0.0, direction=domain.direction), component, domain.angle)
        add(f"spread_{shown}", np.sqrt(variances.sum(-1)) @ slots, site)
        if design.crossed:
            shares = variances[..., 0] / variances.sum(-1)
            add(f"correlation_{shown}", shares @ slots, Site(Domain(0.0, 1.0), component))
    return values, sites


def _point_logs(law: CellModel, tiles: Tiles, cells: Floats, most: int) -> Floats:
    return thinned_logs(_PointLogs(law), tiles, (cells,), affordable(most, len(tiles.cells)))


@dataclass(frozen=True)
class _PointLogs:
    """A kernel for `thinned_logs`. Equal ones share a compiled program."""

    law: CellModel

    def __call__(self, tiles: Tiles, cells: Array) -> Array:
        return self.law.logs(tiles, cells)[0]


def _replicates(
    law: CellModel, sample: Sample, design: _Design, cells: Floats, key: Array, most: int
) -> Replicates:
    """New rows of the same subjects."""
    if sample.weighted:
        some = rows_by_weight(design.counts, most)
    else:
        some = design.positions[rows_by_weight(np.ones(len(design.positions)), most)]

    def simulate(key: Array, own: Array) -> Array:
        values = law.parameters(own.reshape(len(own), -1)[:, design.cells[some]])
        return law.model.law.sample(key, *values.values())

    seen, theta = sample.angles[design.points[some]], _at_each_draw(simulate, key, (cells,))
    if step := sample.resolution:
        theta = wrap(snapped(theta, step, seen))
    return "angles", seen / sample.fold, theta / sample.fold


@in_float64
def hierarchical(
    record: Record,
    components: int = 1,
    background: bool = False,
    fixed: Fixed | None = None,
    by: ArrayLike | None = None,
    *,
    family: Family | str = "von_mises",
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: FamilyPrior | None = None,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
) -> HierarchicalPosterior:
    """Sample the posterior of a family or a mixture whose parameters vary by subject and condition.

    Each condition has its own parameters. Subjects depart from them by normal effects: on the log
    of a positive parameter, on the logit of a bounded one, on the weights' log odds, and wrapped
    round the circle for an angle. Part of a subject's effect is the same in all conditions.

    Args:
        record: a `Record` of directions, axes or times of day, with at least two `subjects`.
        components: the number of components.
        background: add a uniform component, whose share is the parameter "background".
        fixed: parameters to hold at known values for everyone, as for `circjax.fit_mixture`.
        by: a condition for each row, or for each used row; or "label" for the record's labels.
        family: that of the components, as a `Family` or a built-in one's name.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is the record's.
        weights: frequency weights, one for each used row.
        prior: a dict of NumPyro distributions. A parameter's name gives the prior of its value in
            each condition. By default an angle is uniform. Any other parameter has the prior of
            `bayes.family` at the conditions' mean, and on the scale of the effects they are
            Normal(0, 2) about that. A name such as "spread_kappa" gives the prior of each standard
            deviation of the effects: by default HalfNormal(1), or for an angle
            HalfNormal(1/components).
        method: "nuts" for MCMC; "svi" for a variational approximation, which is quicker but tends
            to be too narrow; or "map" for a mode alone.
        chains: the number of chains.
        draws: the number of draws kept from each chain.
        warmup: the number of steps of adaptation in each chain of NUTS.
        seed: the random seed.

    Returns:
        A `HierarchicalPosterior`.
    """
    sampling = Sampling(method, chains, draws, warmup, seed)
    if not isinstance(record, Record):
        raise DataError(
            "a hierarchical model takes a Record of directions, axes or times of day on the "
            f"circle, from Record.from_angles(angles, subjects=...), not {type(record).__name__}"
        )
    sample = as_sample(record, weights, resolution)
    design, size = _design(sample, by), whole_number(components, Fittable.size_name)
    checked = model_for(sample, family, size if size > 1 or background else None, background, fixed)
    law = CellModel(Model(checked.family, checked.size, checked.background, 2, checked.fixed))
    domains = checked.family.parameters.values()
    if not (law.places and domains) or any(domain.vector for domain in domains):
        raise DataError(f"{checked.name} has no free numbers that could vary between subjects")
    if "kappa" not in checked.fixed:
        sample.require_spread()
    of_spreads, rest = spread_priors(prior, [law.shown(name) for name, _ in law.places])
    laws = checked_family_prior(rest, checked.family) | of_spreads
    law, found = _explored(law, sample, design, laws, sampling)

    values, sites = _reported(law, design, found.values)
    cells = found.values["cells"].reshape(-1, *found.values["cells"].shape[2:])
    angles = sample.angles[design.points]
    tiles = Tiles(angles[None], design.counts[None], design.cells, sample.resolution)
    positions = None if sample.weighted else design.positions
    result = HierarchicalPosterior(
        f"hierarchical {checked.family.name}{'_mixture' * (checked.size is not None)}",
        size,
        method,
        found._replace(values=values),
        within_subjects(sample.n, len(design.subjects)),
        Pointwise(partial(_point_logs, law, tiles, cells), design.counts, positions),
        sites=sites,
        simulate=partial(_replicates, law, sample, design, cells),
        terms=sample.terms,
    )
    by_name = {"subject": design.subjects, "condition": design.conditions}
    result._labels = {dim: names for dim, names in by_name.items() if names}
    result.rows, result._title, result._held = design.rows, checked.title, checked.held
    if checked.size == 1:
        result._title = f"the {checked.family.title} distribution and a uniform background"
    result._warn()
    return result
