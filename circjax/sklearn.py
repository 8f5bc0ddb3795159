"""A scikit-learn estimator over `circjax.fit_mixture`. It needs the `sklearn` extra."""

from typing import Any

import numpy as np

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        DensityMixin,
        TransformerMixin,
    )
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        "circjax.sklearn needs scikit-learn: install circjax's 'sklearn' extra"
    ) from error

from circjax._shared.compute import in_float64, seed_key, whole_number
from circjax.analysis.fits import fit_mixture
from circjax.distributions import vmf

__all__ = ["VonMisesFisherMixture"]


class VonMisesFisherMixture(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, DensityMixin, BaseEstimator
):
    """A mixture for the directions of the rows of X, dense or sparse.

    `score` is the mean log-likelihood, so a grid search can choose `n_components`. `transform`
    gives the memberships. `fit_` is the whole result of `fit_mixture`, whose options these are.
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        assignment: str = "soft",
        concentration: Any = "free",
        max_concentration: float | None = None,
        n_init: int = 8,
        max_iter: int = 2000,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.assignment = assignment
        self.concentration = concentration
        self.max_concentration = max_concentration
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _rows(self, x: Any, reset: bool = False) -> list[Any]:
        """One chunk, so that two columns are vectors too, and not angles."""
        if not reset:
            check_is_fitted(self)
        least = {"ensure_min_samples": 2, "ensure_min_features": 2} if reset else {}
        # A row that is not finite is left for `fit_mixture` to name.
        return [
            validate_data(
                self, x, accept_sparse="csr", ensure_all_finite=False, reset=reset, **least
            )
        ]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "VonMisesFisherMixture":
        seed = self.random_state
        self.fit_ = fit_mixture(
            self._rows(X, reset=True),
            self.n_components,
            max_concentration=self.max_concentration,
            seed=seed if isinstance(seed, int) else check_random_state(seed).randint(2**31),
            weights=sample_weight,
            assignment=self.assignment,  # type: ignore[arg-type]
            concentration=self.concentration,
            starts=self.n_init,
            max_iterations=self.max_iter,
        )
        self.weights_, self.means_, self.kappas_ = self.fit_.parameters.values()
        self.converged_, self._n_features_out = self.fit_.converged, self.n_components
        self.n_iter_ = self.fit_._steps
        self.labels_ = self.predict(X)
        # A fitted estimator gets pickled, and must not carry its training data along.
        self.fit_._data = None
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict_proba(self, X: Any) -> Any:
        rows = self._rows(X)
        return self.fit_.predict_proba(rows)

    def transform(self, X: Any) -> Any:
        return self.predict_proba(X)

    def predict(self, X: Any) -> Any:
        return self.predict_proba(X).argmax(axis=1)

    def score_samples(self, X: Any) -> Any:
        rows = self._rows(X)
        return self.fit_.logpdf(rows)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        return float(np.average(self.score_samples(X), weights=sample_weight))

    def bic(self, X: Any) -> float:
        """The Bayesian information criterion on X. Lower is better."""
        logs = self.score_samples(X)
        return float(self.fit_.parameter_count * np.log(len(logs)) - 2 * logs.sum())

    def aic(self, X: Any) -> float:
        """Akaike's information criterion on X. Lower is better."""
        logs = self.score_samples(X)
        return float(2 * self.fit_.parameter_count - 2 * logs.sum())

    @in_float64
    def sample(self, n_samples: int = 1) -> tuple[Any, Any]:
        """(n_samples, d) unit vectors, and the component that each was drawn from."""
        check_is_fitted(self)
        rng, size = check_random_state(self.random_state), whole_number(n_samples, "n_samples")
        labels = rng.choice(len(self.weights_), size, p=self.weights_)
        key = seed_key(rng.randint(2**31))
        return np.array(vmf.sample(key, self.means_[labels], self.kappas_[labels])), labels
