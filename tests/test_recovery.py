"""The first designs of the recovery sweep, and the rule that judges a fit."""

import warnings

import numpy as np
import pytest

import pygames as pg
from benchmarks.recovery import sweep
from pygames.core.estimate import Covariance

DESIGNS = 10


@pytest.mark.parametrize("family", sweep.FAMILIES)
def test_each_fit_is_near_the_truth_or_warns(family):
    outcomes = sweep.sweep(family, range(DESIGNS))
    assert sweep.faults(outcomes) == []
    assert (outcomes["verdict"] == sweep.NEAR).mean() > 1 / 3  # to warn always would be no answer


def estimator(value, error, warns="never", converged=True):
    def fit():
        if warns == "at the fit":
            warnings.warn("in doubt", pg.ConvergenceWarning, stacklevel=1)
        cov = Covariance(np.array([[error**2]]), "in doubt" if warns == "later" else "")
        return pg.Estimate({"cost": value}, lambda: cov, method="", converged=converged)

    return fit


@pytest.mark.parametrize(
    ("fit", "verdict"),
    [
        (estimator(8.9, 0.3), sweep.NEAR),
        (estimator(8.2, 0.001), sweep.NEAR),
        (estimator(8.9, 0.1), sweep.SILENT_MISS),
        (estimator(96, 100), sweep.SILENT_MISS),
        (estimator(96, 100, "later"), sweep.SILENT_MISS),
        (estimator(np.nan, 1), sweep.SILENT_MISS),
        (estimator(8, np.nan), sweep.SILENT_MISS),
        (estimator(8, 1, converged=False), sweep.SILENT_MISS),
        (estimator(8.9, 0.1, "later"), sweep.WARNED),
        (estimator(96, 1, "at the fit"), sweep.WARNED),
        (estimator(8, 1, "at the fit"), sweep.CAUTIOUS),
        (lambda: pg.MarkovChain([1], [[2]]), sweep.REFUSED),
        (lambda: np.log(np.zeros(1)), sweep.CRASH),
    ],
)
def test_the_verdict_on_a_fit(fit, verdict):
    assert sweep.judge(fit, {"cost": 8})[0] == verdict
