"""Set matplotlib's defaults to the book's sizes, colours and fonts."""

import matplotlib
from cycler import cycler

# Blue, vermilion, green, purple, orange and sky blue stay distinct to colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]


def use_style() -> None:
    """Draw all later matplotlib figures in the book's style.

    Examples
    --------
    Inside ``rc_context``, the style lasts only to the end of the block.

    >>> import matplotlib
    >>> from pygames import plots
    >>> with matplotlib.rc_context():
    ...     plots.use_style()
    ...     print(matplotlib.rcParams["figure.figsize"], matplotlib.colors.to_hex("C0"))
    [7.0, 3.4] #0072b2
    """
    matplotlib.rc("figure", figsize=(7, 3.4), dpi=130, facecolor="white")
    matplotlib.rc("figure.constrained_layout", use=True)
    matplotlib.rc("font", size=10)
    matplotlib.rc("axes", prop_cycle=cycler(color=COLOURS), titlesize=10, grid=True, axisbelow=True)
    matplotlib.rc("axes.spines", top=False, right=False)
    matplotlib.rc("grid", color="0.92")
    matplotlib.rc("lines", linewidth=1.8, markersize=5)
    matplotlib.rc("legend", frameon=False, fontsize=9)
