"""Draw the data's means beside a model's, from the table of any family's `model_fit`."""

import math

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from pygames.core.errors import ModelError
from pygames.core.table import Table

ACROSS = 3


def model_fit(table: Table) -> Figure:
    """Draw the table from any family's ``model_fit``, with a panel for each outcome.

    Each bar spans two standard errors either side of the model's mean. If the estimates were the
    truth, about 19 in 20 of the data's means would be inside. It is a guide and not a test: it
    omits the error in the estimates, and is rough where events are few.

    Examples
    --------
    >>> from matplotlib import pyplot as plt
    >>> from pygames import MarkovChain, choice, plots
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=3, market_size=size, discount=0.95, anonymous=True)
    >>> truth = {"fixed_cost": 1, "market_size": 1, "competition": 1, "entry_cost": 2}
    >>> panel = choice.simulate(choice.solve(game, truth), markets=200, periods=5, seed=0)
    >>> figure = plots.model_fit(choice.model_fit(game, panel, choice.estimate(game, panel)))
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['mean entrants', 'mean exits', 'mean firms']
    >>> plt.close(figure)
    """
    numbers = table.to_frame() if isinstance(table, Table) else None
    if numbers is None or ("rows", "") not in list(numbers.columns):
        raise ModelError("Pass the table from a family's model_fit, such as choice.model_fit.")
    outcomes = [name for name, part in numbers.columns if part == "model"]
    is_scale = numbers.index.dtype.kind in "iuf"
    groups = numbers.index.to_numpy() if is_scale else np.arange(len(numbers))
    down = math.ceil(len(outcomes) / ACROSS)
    figure = plt.figure(figsize=(7, 0.4 + 2.5 * down), layout="constrained")
    for place, name in enumerate(outcomes, start=1):
        axes = figure.add_subplot(down, math.ceil(len(outcomes) / down), place)
        data, model, error = (numbers[name, part] for part in ("data", "model", "std_error"))
        style = "_-" if is_scale else "_"
        axes.errorbar(groups, model, 2 * error, fmt=style, lw=1.2, label="model, ± 2 std. errors")
        axes.plot(groups, data, "o", label="data", zorder=3)
        axes.set_xlabel(str(numbers.index.name), parse_math=False)
        axes.set_ylabel(f"mean {name}", parse_math=False)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.04 * axes.get_ylim()[1]))
        if not is_scale:
            axes.set_xticks(groups, list(map(str, numbers.index)), parse_math=False, rotation=30)
            axes.margins(x=0.2)
        elif (groups % 1 == 0).all():
            axes.locator_params(axis="x", integer=True, nbins=6)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
