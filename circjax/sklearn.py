"""A scikit-learn estimator over `circjax.fit_mixture`. It needs the `sklearn` extra."""

from __future__ import annotations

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
from circjax.analysis.data import column_names, doubt_columns
from circjax.analysis.fits import SphereMixtureFit, estimate_of, fit_mixture, without_rows
from circjax.distributions import vmf
from circjax.records import as_numbers, checked_weights

__all__ = ["VonMisesFisherMixture"]


class VonMisesFisherMixture(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, DensityMixin, BaseEstimator
):
    """A von Mises-Fisher mixture for the directions of the rows of X, dense or sparse.

    It follows scikit-learn's `GaussianMixture`. `score` is the mean log-likelihood, so a grid
    search can choose `n_components`. A row of zeros has no direction and is refused, so the four
    checks of `check_estimator` that have such a row fail.

    Args:
        n_components: the number of components, H.
        assignment: "soft", "hard" or "stochastic" EM.
        concentration: "free" for a κ for each component, "common" for one shared κ, or the value or
            values at which to fix them.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        n_init: the number of starting values that are run together.
        max_iter: the most iterations in the last run of EM.
        random_state: an integer seed, a NumPy `RandomState` or None.
        background: add a uniform component for rows that belong to no cluster. They get the label
            H. The rows must then fit in memory as a dense array.

    Attributes:
        weights_ (ndarray): (H,) component weights, largest first.
        means_ (ndarray): (H, d) mean directions, as unit vectors.
        kappas_ (ndarray): (H,) concentrations.
        background_ (float): the weight of the uniform component; 0 if there is none.
        labels_ (ndarray): (n,) the most probable component of each training row.
        converged_ (bool): whether EM converged.
        n_iter_ (int): the number of EM iterations; 0 with a background, which is not fitted by EM.
        fit_ (SphereMixtureFit): the whole result of `circjax.fit_mixture`.

    Examples:
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(90, 3)) + 9 * np.eye(3)[np.arange(90) // 60]
        >>> np.bincount(VonMisesFisherMixture(2).fit_predict(X)).tolist()
        [60, 30]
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
        background: bool = False,
    ) -> None:
        self.n_components = n_components
        self.assignment = assignment
        self.concentration = concentration
        self.max_concentration = max_concentration
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state
        self.background = background

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _rows(self, x: Any, reset: bool = False) -> list[Any]:
        """One chunk, so that two columns are vectors too, and not angles."""
        if not reset:
            check_is_fitted(self)
        least = {"ensure_min_samples": 2, "ensure_min_features": 2} if reset else {}
        # A row that is masked or not finite is left for `fit_mixture` to name.
        x = as_numbers(x, "vectors") if np.ma.is_masked(x) else x
        return [
            validate_data(
                self, x, accept_sparse="csr", ensure_all_finite=False, reset=reset, **least
            )
        ]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> VonMisesFisherMixture:
        """Fit the mixture by EM.

        Args:
            X: (n, d) vectors, which are scaled to unit length.
            y: ignored.
            sample_weight: (n,) frequency weights.

        Returns:
            The fitted estimator.
        """
        seed, rows = self.random_state, self._rows(X, reset=True)
        doubt_columns(rows[0], column_names(X))
        self.fit_: SphereMixtureFit = fit_mixture(  # type: ignore[call-overload]
            rows,
            self.n_components,
            max_concentration=self.max_concentration,
            seed=seed if isinstance(seed, int) else check_random_state(seed).randint(2**31),
            weights=sample_weight,
            assignment=self.assignment,
            concentration=self.concentration,
            starts=self.n_init,
            max_iterations=self.max_iter,
            background=self.background,
        )
        self.weights_, self.means_, self.kappas_, *_ = self.fit_.parameters.values()
        self.background_, self.converged_ = self.fit_.background, self.fit_.converged
        self._n_features_out = self.n_components + bool(self.background)
        self.n_iter_ = estimate_of(self.fit_).steps
        self.labels_ = self.predict(X)
        # A fitted estimator gets pickled, and must not carry its training data along.
        self.fit_ = without_rows(self.fit_)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit the mixture, and label the rows.

        Args:
            X: (n, d) vectors, which are scaled to unit length.
            y: ignored.
            sample_weight: (n,) frequency weights.

        Returns:
            The most probable component of each row, of shape (n,).
        """
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict_proba(self, X: Any) -> Any:
        """Each row's posterior probability of belonging to each component.

        Args:
            X: (n, d) vectors.

        Returns:
            An (n, H) array whose rows sum to 1. A background adds a last column.
        """
        rows = self._rows(X)
        return self.fit_.predict_proba(rows)

    def transform(self, X: Any) -> Any:
        """The same as `predict_proba`, for use as a step of a pipeline.

        Args:
            X: (n, d) vectors.

        Returns:
            An (n, H) array whose rows sum to 1. A background adds a last column.
        """
        return self.predict_proba(X)

    def predict(self, X: Any) -> Any:
        """The most probable component of each row.

        Args:
            X: (n, d) vectors.

        Returns:
            Labels from 0, of shape (n,).
        """
        return self.predict_proba(X).argmax(axis=1)

    def score_samples(self, X: Any) -> Any:
        """The log-density at each row's direction, per unit of surface.

        Args:
            X: (n, d) vectors.

        Returns:
            An array of shape (n,).
        """
        rows = self._rows(X)
        return self.fit_.logpdf(rows)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-likelihood of the rows.

        Args:
            X: (n, d) vectors.
            y: ignored.
            sample_weight: (n,) weights for the mean.

        Returns:
            The mean of `score_samples`. Higher is better.
        """
        logs = self.score_samples(X)
        weights = None if sample_weight is None else checked_weights(sample_weight, len(logs))
        return float(np.average(logs, weights=weights))

    def bic(self, X: Any) -> float:
        """The Bayesian information criterion.

        Args:
            X: (n, d) vectors.

        Returns:
            k log n − 2 log L, for k free parameters. Lower is better.
        """
        logs = self.score_samples(X)
        return float(self.fit_.parameter_count * np.log(len(logs)) - 2 * logs.sum())

    def aic(self, X: Any) -> float:
        """Akaike's information criterion.

        Args:
            X: (n, d) vectors.

        Returns:
            2k − 2 log L, for k free parameters. Lower is better.
        """
        logs = self.score_samples(X)
        return float(2 * self.fit_.parameter_count - 2 * logs.sum())

    @in_float64
    def sample(self, n_samples: int = 1) -> tuple[Any, Any]:
        """Draw from the fitted mixture.

        Args:
            n_samples: the number of draws.

        Returns:
            Unit vectors of shape (n_samples, d), and the component that each was drawn from.
        """
        check_is_fitted(self)
        rng, size = check_random_state(self.random_state), whole_number(n_samples, "n_samples")
        labels = rng.choice(len(self.weights_) + 1, size, p=[*self.weights_, self.background_])
        # The background is a component with κ = 0.
        means, kappas = np.r_[self.means_, self.means_[:1]], np.r_[self.kappas_, 0]
        return np.array(
            vmf.sample(seed_key(rng.randint(2**31)), means[labels], kappas[labels])
        ), labels
