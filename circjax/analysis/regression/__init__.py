"""Regression of an angle on numbers, factors and other angles."""

from circjax.analysis.regression._fit import regress
from circjax.analysis.regression._result import Regression, covariates_of, fitted_rows, inflation
