"""Simulate panels: draw each market's first state, then its choices and moves, period by period."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pygames.choice.equilibrium import Equilibrium, steady_state_by_kind
from pygames.choice.model import MarketKind, ModelPrimitives, primitives
from pygames.choice.states import AnonymousSpace, NamedSpace
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ModelError
from pygames.core.markov import sampler
from pygames.data.moves import MOVE, as_columns
from pygames.data.panel import refuse_rows, require_columns

# The states ``[market, period]``, and the columns that describe the firms.
History = tuple[Integers, dict[str, Integers]]


@progress.shown("Simulating")
def simulate(
    equilibrium: Equilibrium,
    *,
    markets: int | None = None,
    periods: int,
    seed: Seed,
    start: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Simulate independent markets in which firms play an equilibrium.

    Parameters
    ----------
    equilibrium
        From :func:`solve`.
    markets, periods
        The size of the panel. Both are numbered from 1.
    seed
        A whole number or a NumPy generator, which decides every draw.
    start
        The first period's states, with the columns of ``model.states`` or as rows of a simulated
        panel: a row for each market (then ``markets`` may be left out), or one row for all. By
        default they are drawn from the steady state. With :class:`Markets` or a :class:`Mixture`
        it may give only the kind of market, or leave out the type. The rest is then drawn from the
        steady state, given what it does say.

    Returns
    -------
    pandas.DataFrame
        The layout that :func:`estimate` reads. For anonymous firms it holds counts.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> choice.simulate(choice.solve(game, params), markets=2, periods=2, seed=0)
       market  period  market_size  incumbents  entrants  exits
    0       1       1          2.0           1         0      0
    1       1       2          2.0           1         1      1
    2       2       1          1.0           0         1      0
    3       2       2          1.0           1         0      1
    """
    if not isinstance(equilibrium, Equilibrium):
        raise ModelError("simulate takes an equilibrium: call solve(game, params) first.")
    game = primitives(equilibrium.model)
    if start is not None:
        case, chances = starting_states(equilibrium, start)
    markets, periods = checks.panel_size(markets, periods, start)
    checks.fits_in_memory(
        f"A panel of {markets * periods:,} rows",
        _peak_floats(game, markets, periods),
        "Simulate fewer markets or periods at a time.",
    )
    rng = checks.generator(seed)
    if start is None:
        first = rng.choice(game.shape[1], size=markets, p=equilibrium.steady_state)
    else:
        case = np.resize(case, markets)
        first = chances.indices[chances.indptr[case]].astype(np.int64)
        for k in np.flatnonzero(np.diff(chances.indptr) > 1):
            row = chances[[k]]
            first[case == k] = rng.choice(row.indices, size=(case == k).sum(), p=row.data)

    tables = []
    for kind in game.kinds:
        space, at = kind.space, kind.states
        if not (here := np.flatnonzero((at.start <= first) & (first < at.stop))).size:
            continue
        arguments = equilibrium.ccp[:, at], first[here] - at.start, periods, rng
        if isinstance(space, NamedSpace):
            states, firms = _play_named(space, *arguments)
        elif isinstance(space, AnonymousSpace):
            states, firms = _play_anonymous(space, *arguments)
        columns = {
            "market": (here + 1).repeat(periods),
            "period": np.tile(np.arange(1, periods + 1), len(here)),
            **{name: [label] * states.size for name, label in kind.labels.items()},
            **{name: space.columns[name][states.ravel()] for name in space.exogenous},
        }
        tables.append(pd.DataFrame(columns | firms))
    if len(tables) == 1:
        return tables[0]
    return pd.concat(tables).sort_values("market", kind="stable", ignore_index=True)


def _peak_floats(game: ModelPrimitives, markets: int, periods: int) -> int:
    space, labels = game.space, len(game.kinds[0].labels)
    if isinstance(space, NamedSpace):
        firms, drawing = 2 * space.players, 6 * space.players
    else:
        firms = space.levels * space.actions
        drawing = firms * (space.levels + 2) + 4 * space.levels
    columns = 2 + 2 * labels + len(space.exogenous) + firms
    # pandas copies the columns. A third copy joins several games' tables, or lets a panel be used.
    table = periods * (3 * columns + 1)
    samplers = max(2 * (k.sizes.choices * space.levels + k.sizes.exogenous**2) for k in game.kinds)
    return samplers + markets * (3 + max(table, periods * (firms + 1) + drawing))


def _play_named(
    space: NamedSpace, ccp: Floats, state: Integers, periods: int, rng: np.random.Generator
) -> History:
    choose, move, next_exogenous = map(sampler, (ccp, space.own_moves, space.exogenous_transition))
    states = np.empty((len(state), periods), dtype=np.int64)
    actions = np.empty((len(state), periods, space.players), dtype=np.int64)
    for period in progress.steps(range(periods), "period"):
        decision = space.decisions[state]
        states[:, period], actions[:, period] = state, choose(decision, rng)
        own = move(decision * space.actions + actions[:, period], rng)
        state = space.number(next_exogenous(space.exogenous_state[state], rng), own)
    columns = dict(zip(space.action_columns, actions.reshape(-1, space.players).T, strict=True))
    return states, columns | {name: own[states.ravel()] for name, own in space.firm_columns.items()}


def _play_anonymous(
    space: AnonymousSpace, ccp: Floats, state: Integers, periods: int, rng: np.random.Generator
) -> History:
    choices, next_exogenous = space.by_group(ccp), sampler(space.exogenous_transition)
    states = np.empty((len(state), periods), dtype=np.int64)
    moves = np.empty((len(state), periods, space.levels, space.actions), dtype=np.int64)
    for period in progress.steps(range(periods), "period"):
        states[:, period] = state
        moves[:, period] = rng.multinomial(space.group_sizes[state], choices[state])
        firms = rng.multinomial(moves[:, period], space.own_transition[0]).sum(axis=(1, 2))
        state = space.number(next_exogenous(space.exogenous_state[state], rng), firms)
    as_turnover = space.state_is_last_action and space.actions == 2
    return states, as_columns(moves.reshape(-1, *moves.shape[2:]), as_turnover)


def starting_states(equilibrium: Equilibrium, start: pd.DataFrame) -> tuple[Integers, csr_array]:
    """For each row its case, and ``[case, state]``: the steady state, given what the row says.

    A row may give its kind of market, its state within that kind, or both.
    """
    game = primitives(equilibrium.model)
    kinds = game.kinds
    require_columns(start, [])
    given = [name for name in kinds[0].labels if name in start]
    columns = [*kinds[0].space.columns, "incumbents"]
    has_state = not given or any(name in columns or MOVE.fullmatch(str(name)) for name in start)
    shares = game.shares(equilibrium.params.to_numpy(), given)

    case = np.empty(len(start), dtype=np.int64)
    states: list[np.ndarray] = []
    weights: list[np.ndarray] = []
    for first, rows in start.groupby(game.read_kinds(start, given)).indices.items():
        fitting = [k for k, kind in enumerate(kinds) if _alike(kind, kinds[first], given)]
        if has_state:
            table = start.iloc[rows]
            found = [kinds[k].first_state + kinds[k].space.read(table) for k in fitting]
            distinct, which = np.unique(np.transpose(found), axis=0, return_inverse=True)
            weight: np.ndarray = np.ones(distinct.shape)
            if len(fitting) > 1:
                weight = shares[fitting] * steady_state_by_kind(equilibrium)[distinct]
        else:
            ranges = [np.r_[kinds[k].states] for k in fitting]
            distinct, which = np.concatenate(ranges)[None], np.zeros_like(rows)
            weight = np.repeat(shares[fitting], [len(states) for states in ranges])
            weight = weight * steady_state_by_kind(equilibrium)[distinct]
        case[rows] = len(states) + which.ravel()
        states += list(distinct)
        weights += list(weight)

    totals = np.array([weight.sum() for weight in weights])
    problem = "The state never occurs in the long run, whatever the type of market,"
    fix = f"Say which it is, in the columns {checks.listed(kinds[0].labels)}."
    refuse_rows(start, totals[case] == 0, columns, problem, fix)
    lengths = [len(weight) for weight in weights]
    entries = np.concatenate(weights) / totals.repeat(lengths)
    layout = entries, np.concatenate(states), np.append(0, np.cumsum(lengths))
    return case, csr_array(layout, shape=(len(weights), game.shape[1]))


def _alike(kind: MarketKind, other: MarketKind, columns: list[str]) -> bool:
    return all(kind.labels[name] == other.labels[name] for name in columns)
