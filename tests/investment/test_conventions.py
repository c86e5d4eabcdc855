"""The classic program's rules and a random entry level: the solver, and the chapter's figures."""

import json
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from pygames import investment
from pygames.investment.model import BASE_CASE
from tests.investment import ladders
from tests.reference.ladder_conventions import Ladder

CHAPTER = Path(__file__).parents[2] / "book" / "investment" / "model.ipynb"
CLASSIC = {"forgo_profit": True, "refill": True, "fall_off": True}
# The chapter's name for a row, with its scrap spread and its switches.
RULES = {
    "ours": (0.05, {}),
    "1: exit forgoes profit": (0.05, {"forgo_profit": True}),
    "2: refilled at once": (0.05, {"refill": True}),
    "3: firms fall off": (0.05, {"fall_off": True}),
    "all three": (0.05, CLASSIC),
    "fixed scrap value": (0, {}),
    "all three, and fixed": (0, CLASSIC),
    "random entry level": (0.05, {"entry_levels": [3, 4, 5]}),
}
ROWS = [row for row in product((2, 3), RULES) if row != (3, "all three, and fixed")]


@cache
def solved(firms, rules):
    spread, switches = RULES[rules]
    params = BASE_CASE | {"scrap_spread": spread}
    game = Ladder(investment.quality_ladder(firms), params, **switches).solve(sweeps=400)
    return game, *game.long_run()


def change_in_values(firms, rules, base="ours"):
    _, steady, means = solved(firms, base)
    return 100 * ((solved(firms, rules)[0].value @ steady).sum() / means["value"] - 1)


def table_row(firms, rules):
    means = solved(firms, rules)[2]
    change = f"{change_in_values(firms, rules):+.3f}".replace("-", "−") * (rules != "ours")
    flows = f"{means['investment']:.3f} | {100 * means['entrants']:.3f} | {means['mean_firms']:.3f}"
    return f"| {firms} | {rules} | {change} | {flows} |"


def assert_equal_to_package(game, equilibrium):
    # Both stop at changes of 1e-8, which the package takes relative to values in the hundreds.
    assert np.array_equal(game.states, equilibrium.states)
    assert np.allclose(game.value.T, equilibrium.value, rtol=1e-6)
    assert np.allclose(game.active[-1], equilibrium.entry_probability, atol=1e-5)
    steady, means = game.long_run()
    assert np.allclose(steady, equilibrium.steady_state, atol=1e-7)
    for name in ("investment", "entrants", "exits", "mean_firms"):
        assert means[name] == pytest.approx(equilibrium.describe()[name], rel=1e-5)


@pytest.mark.parametrize("firms", [2, 3])
def test_with_every_switch_off_it_is_the_package(firms):
    assert_equal_to_package(solved(firms, "ours")[0], ladders.base_case(firms))


def test_one_possible_entry_level_is_the_package_with_that_level():
    game = Ladder(ladders.small(), BASE_CASE | ladders.COSTS, entry_levels=[3]).solve()
    moved = replace(ladders.small(), entry_level=3)
    assert_equal_to_package(game, investment.solve(moved, ladders.COSTS))


def next_value(game, switches, row, player, level):
    """By listing histories, for a player who will be at `level` before the shock."""
    model, now, rows = game.model, game.states[row], game.states.tolist()
    fates = []
    for firm in np.flatnonzero(now):
        stay, rise = game.active[firm, row], game.success[firm, row]
        moves = [(0, 1 - stay), (now[firm], stay * (1 - rise)), (now[firm] + 1, stay * rise)]
        fates += [moves] * int(firm != player)
    entering, total, mass = player == model.max_firms, 0, 0
    comes, starts = game.active[-1, row], game.entry_levels
    arrivals = [(0, 1 - comes), *[(start, comes / len(starts)) for start in starts]]
    shocks = [(0, 1 - model.depreciation), (1, model.depreciation)]
    for history in product(*fates, [(0, 1)] if entering else arrivals, shocks):
        (*rivals, arrival, shock), chances = zip(*history, strict=True)
        staying = np.count_nonzero(rivals) + (not entering)
        room = (staying if "refill" in switches else np.count_nonzero(now)) < model.max_firms
        if entering and not room:
            continue
        firms = [each - shock for each in (level, *rivals, arrival * room) if each]
        after = [min(max(each, "fall_off" not in switches), model.levels) for each in firms]
        ranked = sorted(after + [0] * (model.max_firms - len(after)), reverse=True)
        value = game.value[ranked.index(after[0]), rows.index(ranked)]
        total += np.prod(chances) * (value if after[0] else game.params["scrap_value"])
        mass += np.prod(chances)
    return model.discount * total / mass if mass else 0


@pytest.mark.parametrize(
    "switches", [*[{name: True} for name in CLASSIC], CLASSIC | {"entry_levels": [1, 2, 4]}]
)
def test_each_switch_solves_the_game_that_it_describes(switches):
    model, params = ladders.small(), BASE_CASE | ladders.COSTS
    game = Ladder(model, params, **switches).solve()
    draws, spent = np.linspace(-1, 1, 4001)[1::2], np.linspace(0, 2, 4001)
    scrap = params["scrap_value"] + params["scrap_spread"] * draws
    cost = params["entry_cost"] + params["entry_spread"] * draws
    rise = model.efficacy * spent / (1 + model.efficacy * spent)
    for row, levels in enumerate(game.states):
        # The grids of draws and of investment have steps of about 0.001.
        for firm in np.flatnonzero(levels):
            low, high = (next_value(game, switches, row, firm, levels[firm] + up) for up in (0, 1))
            profit = game.profit[firm, row]
            staying = profit + (low + rise * (high - low) - spent).max()
            leaving = scrap + profit * ("forgo_profit" not in switches)
            assert game.value[firm, row] == pytest.approx(np.maximum(staying, leaving).mean(), 1e-6)
            assert game.active[firm, row] == pytest.approx((staying > leaving).mean(), abs=1e-3)
        entry = np.mean([next_value(game, switches, row, 3, s) for s in game.entry_levels])
        assert game.active[-1, row] == pytest.approx((entry > cost).mean(), abs=1e-3)


@pytest.mark.parametrize(("firms", "rules"), ROWS)
def test_the_chapter_prints_this_row(firms, rules):
    cells = json.loads(CHAPTER.read_text(encoding="utf-8"))["cells"]
    assert table_row(firms, rules) + "\n" in [line for cell in cells for line in cell["source"]]
    means = solved(firms, rules)[2]
    assert means["exits"] == pytest.approx(means["entrants"])


def test_the_figures_in_the_chapter_s_prose():
    assert round(change_in_values(2, "all three, and fixed", base="fixed scrap value"), 2) == -0.18
    ours, classic = (solved(2, rules)[0] for rules in ("ours", "all three"))
    row = ours.states.tolist().index([3, 1])
    assert (round(ours.value[0, row]), round(classic.value[0, row])) == (61, 20)
    with pytest.raises(RuntimeError, match="no equilibrium"):
        solved(3, "all three, and fixed")
