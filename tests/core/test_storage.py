import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pygames import DataError, Estimate, choice
from tests.games import sample

VERSION_1 = Path(__file__).with_name("estimate_v1.json")


def example():
    """What the version 1 fixture holds. Neither may change."""
    index = pd.MultiIndex.from_tuples([(1, "a"), (2, "b")], names=["step", None])
    return Estimate(
        {"entry_cost": 0.1 + 0.2, "β": -1e-300},
        [[1 / 3, 0], [0, np.nan]],
        method="example",
        loglik=-np.inf,
        converged=False,
        iterations=7,
        observations=12,
        fixed=["β"],
        notes=["A note."],
        details={
            "array": np.arange(6.0).reshape(1, 2, 3),
            "series": pd.Series([1.5, np.inf], index=pd.Index([1, 2], name="step"), name="change"),
            "frame": pd.DataFrame({"ok": [True, False], "n": [1, 2], "x": ["u", "v"]}, index=index),
            "plain": {"type": [1, "two", None], 3: 4.5},
        },
    )


def assert_same(loaded, saved):
    pd.testing.assert_series_equal(loaded.params, saved.params, check_exact=True)
    pd.testing.assert_frame_equal(loaded.cov, saved.cov, check_exact=True)
    for name in ("method", "loglik", "converged", "iterations", "observations", "fixed", "notes"):
        assert getattr(loaded, name) == getattr(saved, name)
    assert list(loaded.details) == list(saved.details)
    for name, value in saved.details.items():
        if isinstance(value, np.ndarray):
            assert_array_equal(loaded.details[name], value, strict=True)
        elif isinstance(value, pd.Series | pd.DataFrame):
            assert loaded.details[name].equals(value)
            assert loaded.details[name].index.names == value.index.names
        else:
            assert loaded.details[name] == value


def test_version_1_files_open_whole():
    assert_same(Estimate.load(VERSION_1), example())


@pytest.mark.parametrize("make", [example, lambda: choice.estimate(*sample("logit")[:2])])
def test_round_trip_is_exact_and_strict_json(make, tmp_path):
    saved, path = make(), tmp_path / "fit.json"
    saved.save(path)
    assert_same(Estimate.load(str(path)), saved)
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["version"] == 1
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"loglik"', '"lost"'), "damaged.*loglik"),
        (lambda text: text.replace("entry_cost", "renamed", 1), "different names"),
        (lambda text: text.replace('"converged": false', '"converged": "no"'), "converged is a"),
        (lambda text: text.replace("-1e-300", '"x"'), "not a number"),
        (lambda text: text.replace('"fixed": [', '"fixed": ["x", '), "damaged.*holds fixed"),
        (lambda text: text.replace('"notes": [', '"notes": [1, '), "damaged.*not text"),
        (lambda text: text.replace('"version": 1', '"version": 0'), "damaged.*version is 0"),
        (lambda text: text.replace("0.33333", "0.33433"), "damaged.*changed after it was saved"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: text.replace("pygames.Estimate", "other"), "not a saved estimate"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*newer pygames"),
    ],
)
def test_damaged_and_newer_files_are_refused(spoil, message, tmp_path):
    path = tmp_path / "fit.json"
    path.write_text(spoil(VERSION_1.read_text()))
    with pytest.raises(DataError, match=message):
        Estimate.load(path)


def test_a_reformatted_file_still_opens(tmp_path):
    path = tmp_path / "fit.json"
    text = json.dumps(json.loads(VERSION_1.read_text()), indent=2, ensure_ascii=False)
    path.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert_same(Estimate.load(path), example())


def test_a_failed_save_leaves_the_old_file(tmp_path):
    fit, path = example(), tmp_path / "fit.json"
    fit.save(path)
    fit.details["function"] = print
    with pytest.raises(DataError, match="cannot be saved"):
        fit.save(path)
    assert_same(Estimate.load(path), example())


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def fail(_):
        raise OSError("No space left on device")

    example().save(path := tmp_path / "fit.json")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="No space"):
        Estimate({"other": 1.0}, [[1.0]], method="").save(path)
    assert_same(Estimate.load(path), example())
    assert list(tmp_path.iterdir()) == [path]


def test_a_tilde_is_the_home_folder_and_nothing_else_is_left(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    example().save("~/fit.json")
    assert Estimate.load("~/fit.json").params.equals(example().params)
    for folder in "~", ".", "":
        with pytest.raises(ValueError, match="must name a file"):
            example().save(folder)
    assert [file.name for file in tmp_path.iterdir()] == ["fit.json"]


def test_saving_through_a_link_keeps_the_link(tmp_path):
    (link := tmp_path / "latest.json").symlink_to(tmp_path / "fit.json")
    example().save(link)
    assert link.is_symlink() and Estimate.load(tmp_path / "fit.json").method == example().method
