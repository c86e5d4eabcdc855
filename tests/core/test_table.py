import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pygames as pg


def fit_of(value, error, name="k", **options):
    return pg.Estimate({name: value}, [[error**2]], method="ML", **options)


def printed(table, name="k"):
    (line,) = [line for line in str(table).splitlines() if line.startswith(f"{name} ")]
    return re.sub("[()]", "", line).split()[1:]


def significant_digits(cell):
    return len(re.sub(r"\D", "", cell.partition("e")[0]).lstrip("0"))


@pytest.mark.parametrize(
    ("value", "error", "digits", "cells"),
    [
        (0.000178, 0.000013, 4, "0.000178 0.000013 0.000153 0.000203"),
        (0.000178, 0.000013, 2, "0.000178 0.000013 0.000153 0.000203"),
        (1.234567, 0.000012, 4, "1.234567 0.000012 1.234543 1.234591"),
        (7.2346e-15, 1.2e-17, 4, "7.235e-15 1.2e-17 7.211e-15 7.258e-15"),
        (1.671, 0.052, 2, "1.67 0.05 1.57 1.77"),
        (1.671, 0.052, 4, "1.6710 0.0520 1.5691 1.7729"),
    ],
)
def test_a_row_gets_the_decimals_that_it_needs_and_no_more(value, error, digits, cells):
    assert printed(fit_of(value, error).summary(digits)) == cells.split()


@settings(max_examples=100)
@given(st.floats(-14, 8), st.floats(-2, 7), st.sampled_from([-1.2345, 1.2345]))
def test_the_printed_interval_is_the_interval_in_any_units(log_size, log_t, factor):
    value = factor * 10**log_size
    error = abs(value) / 10**log_t
    fit = fit_of(value, error)
    exact = fit.summary().to_frame().loc["k"].to_numpy()
    for cells in printed(fit.summary()), printed(pg.compare(fit)):
        assert np.abs(np.array(cells, dtype=float) - exact[: len(cells)]).max() <= 0.06 * error
        assert min(map(significant_digits, cells)) >= 2


def test_a_study_and_a_bootstrap_show_their_spread():
    study = pg.monte_carlo(lambda rng: {"k": rng.normal(1, 1e-5)}, replications=50, seed=0)
    mean, spread = map(float, printed(study.summary()))
    assert abs(mean - study.draws["k"].mean()) < 1e-6 and abs(spread / 1e-5 - 1) < 0.3


def test_rounding_error_shows_as_zero_and_a_published_figure_as_published():
    table = pg.compare({"ours": {"k": 3e-17}, "published": {"k": 0.007}, "small": {"k": 0.00141}})
    assert printed(table) == ["0.000", "0.007", "0.0014"]


DOUBTFUL = fit_of(-1, 0.1, "θ̂₁ ≤ Ω²", converged=False, notes=["As φ → ∞, 5% of\nmarkets fail."])


def test_latex_shows_a_failure_and_the_notes_and_sets_greek_as_mathematics():
    text = DOUBTFUL.to_latex()
    assert text.isascii() and not re.search(r"(?<!\\)%", text)
    assert r"$\hat{\theta}$\textsubscript{1} $\leq$ $\Omega$\textsuperscript{2} & $-$1" in text
    assert "ML, NOT CONVERGED}" in text
    assert r"As $\varphi$ $\rightarrow$ $\infty$, 5\% of markets fail.}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and booktabs")
def test_latex_compiles(tmp_path):
    greek = [
        chr(code) for code in [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]
    ]
    names = [*greek, *"ϕϵϑµ×±≤≥≠≈∞·→∂∇∑√∈ℓ∆−′½", "Doña", "p̄", "x⁻¹", "[a]*_^~\\&%$#{}<>|"]
    tables = [DOUBTFUL.summary(), pg.compare({"β": dict.fromkeys(names, -1.0), "fit": DOUBTFUL})]
    body = "\n\n".join(table.to_latex() for table in tables)
    source = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "table.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
