import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm

from pygames import Estimate, ModelError, compare

COV = np.array([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, 0]])


@pytest.fixture
def fit():
    params = {"a_1": 2.0, "b<&>": 4.0, "held": 1.0}
    return Estimate(params, COV, method="NPL", loglik=-12.345, fixed=["held"], notes=["5% note"])


def test_covariance_is_computed_once_and_only_on_use():
    calls = []
    fit = Estimate({"a": 1.0}, lambda: calls.append(1) or np.array([[4.0]]), method="")
    assert fit.params["a"] == 1 and not calls
    assert fit.std_errors["a"] == 2 and fit.cov.loc["a", "a"] == 4 and calls == [1]


def test_intervals(fit):
    assert_allclose(fit.conf_int(0.9).loc["a_1"], norm.interval(0.9, loc=2, scale=0.2))
    with pytest.raises(ModelError, match="level must lie between 0 and 1"):
        fit.conf_int(95)


def test_delta_method_matches_the_analytic_gradient(fit):
    derived = fit.delta(lambda p: {"ratio": p["a_1"] / p["b<&>"], "log": np.log(p["a_1"])})
    slopes = np.array([[1 / 4, -2 / 16, 0], [1 / 2, 0, 0]])
    assert_allclose(derived.params, [0.5, np.log(2)])
    assert_allclose(derived.cov, slopes @ COV @ slopes.T, rtol=1e-6)


def test_delta_method_does_not_invent_errors_for_a_failed_estimate():
    failed = Estimate({"a": 1.0}, [[np.nan]], method="", converged=False)
    derived = failed.delta(lambda p: 2 * p["a"])
    assert derived.std_errors.isna().all() and not derived.converged


def test_wald_matches_the_quadratic_form(fit):
    gap = np.array([0.5, -1.0])
    statistic = gap @ np.linalg.solve(COV[:2, :2], gap)
    expected = statistic, 2, chi2.sf(statistic, 2)
    assert_allclose(fit.wald({"a_1": 1.5, "b<&>": 5}), expected)
    assert_allclose(fit.wald(lambda p: [p["a_1"] - 1.5, p["b<&>"] - 5]), expected)


@pytest.mark.parametrize("hypothesis", [{"held": 0}, {}, lambda p: [p["a_1"], 2 * p["a_1"]]])
def test_untestable_restrictions_are_refused(fit, hypothesis):
    with pytest.raises(ModelError, match="cannot be tested"):
        fit.wald(hypothesis)


def test_every_rendering_shows_the_numbers_and_escapes_the_names(fit):
    assert "a_1     2.0000      0.2000    1.6080  2.3920" in str(fit.summary())
    assert "log likelihood -12.35" in repr(fit) and "5% note" in repr(fit)
    assert "b&lt;&amp;&gt;" in fit._repr_html_() and "b<&>" not in fit._repr_html_()
    assert r"a\_1 & 2.00 & 0.20 & 1.61 & 2.39 \\" in fit.to_latex(digits=2)
    assert r"held & 1.0000 & held &  &  \\" in fit.to_latex()


def test_a_name_cannot_break_a_table():
    table = compare({"<i>50%\n\nof $x": {"a": -1.0, "*b_[1]\\": 2.0}})
    assert table.to_latex().splitlines()[2:6] == [
        r" & \textless{}i\textgreater{}50\% of \$x \\",
        r"\midrule",
        r"a & $-$1.000 \\",
        r"{*}b\_{[}1]\textbackslash{} & 2.000 \\",
    ]
    assert "&lt;i&gt;50% of $x" in table.to_html() and "<i>" not in table.to_html()


def test_a_small_number_is_not_shown_as_zero():
    assert "3.0e-07" in repr(Estimate({"population": 3e-7}, [[1e-16]], method=""))


def test_compare_aligns_by_name_and_flags_failures(fit):
    other = Estimate({"c": 3.0, "a_1": 2.5}, np.eye(2), method="NPL", converged=False)
    table = compare(fit, other, {"true": {"c": 3.1}})
    numbers = table.to_frame()
    assert numbers.loc["a_1"].tolist()[:4] == [2.0, 0.2, 2.5, 1.0]
    assert numbers.loc["c", ("true", "estimate")] == 3.1
    assert all(
        text in str(table) for text in ["NPL (2)", "1.000 (held)", "NOT CONVERGED", "NPL: 5% note"]
    )


@pytest.mark.parametrize("arguments", [(), ({"a": 1.0},), ([1, 2],)])
def test_compare_refuses_what_is_not_an_estimate(arguments):
    with pytest.raises(ModelError, match="compare"):
        compare(*arguments)
