"""Read the published means and standard deviations in the article's Tables 1 to 4."""

import pandas as pd

from pygames.core import checks
from pygames.papers.sources import read_table

TRUTH = {
    "cournot": {"a": 0.3, "sigma": 0.75},
    "motels": {"a_1": 0.3, "a_2": 0.3, "sigma_1": 1.0, "sigma_2": 0.5},
}
# An estimator's code is its objective, transitions and values: the article's OF, PR and VF.
TWELVE = [f"{of}{pr}{vf}" for of in "012" for pr in "01" for vf in "01"]
# By (markets, periods): the states visited, and those valued with empirical transitions.
STATES = {
    "cournot": {(250, 5): (424, 465), (250, 15): (630, 640)},
    "motels": {
        (1000, 15): (595, 602),
        (500, 15): (531, 537),
        (500, 5): (404, 427),
        (250, 5): (321, 347),
    },
}

KERNELS = ["000", "bandwidth 1", "bandwidth 0.5"]
ITERATIONS = [f"iteration {k}" for k in range(1, 5)]

# A row begins with the markets, the periods and the parameter. The columns are the estimators.
_TABLES = {
    "1": """| 000 001 010 011 100 101 110 111 200 201 210 211
        1000 15 a     mean .30 .30 .30 .30 .33 .31 .31 .31   .30  .30   .30 .30
        1000 15 a     std  .00 .00 .00 .00 .03 .01 .01 .00   .00  .00   .00 .00
        1000 15 sigma mean .75 .75 .75 .75 .74 .72 .74 .74   .83  .86   .75 .75
        1000 15 sigma std  .01 .01 .01 .01 .02 .07 .01 .07   .56 1.00   .01 .11
        250  15 a     mean .32 .32 .32 .32 .35 .33 .33 .32   .31  .32   .32 .32
        250  15 a     std  .01 .01 .01 .01 .04 .01 .01 .01   .01  .01   .01 .01
        250  15 sigma mean .75 .75 .75 .74 .74 .72 .74 .73  1.28  .97   .97 .75
        250  15 sigma std  .02 .02 .02 .02 .02 .02 .02 .02  6.29 1.16  4.44 .02
        250  5  a     mean .37 .37 .38 .37 .40 .37 .38 .37   .36  .36   .37 .37
        250  5  a     std  .03 .03 .03 .03 .05 .03 .02 .02   .03  .03   .03 .03
        250  5  sigma mean .77 .75 .76 .74 .75 .71 .74 .71  9.30 1.85  5.02 .78
        250  5  sigma std  .04 .04 .04 .04 .04 .07 .04 .03 27.15 7.20 19.92 .23""",
    "2": """| mean std | 000 "bandwidth 1" "bandwidth 0.5"
        50  5 a     .47 .28 .28 .08 .03 .03
        50  5 sigma .82 .71 .72 .11 .08 .08
        250 5 a     .37 .28 .28 .03 .01 .01
        250 5 sigma .77 .71 .72 .04 .04 .04""",
    "3": """| mean std | 000 001 010 011
        1000 15 a_1      .30  .30  .29  .29   .01   .01  .02  .02
        1000 15 a_2      .30  .30  .30  .30   .02   .02  .03  .02
        1000 15 sigma_1 1.02 1.00 1.06 1.02   .09   .07  .10  .07
        1000 15 sigma_2  .51  .50  .52  .50   .03   .03  .04  .03
        500  15 a_1      .32  .32  .29  .29   .02   .02  .02  .02
        500  15 a_2      .32  .32  .31  .31   .03   .03  .03  .03
        500  15 sigma_1 1.06 1.02 1.17 1.08   .16   .11  .21  .13
        500  15 sigma_2  .53  .51  .56  .52   .07   .04  .09  .05
        500  5  a_1      .34  .34  .28  .28   .04   .04  .03  .03
        500  5  a_2      .39  .39  .31  .31   .08   .08  .06  .05
        500  5  sigma_1 1.10 1.36 1.74 1.57   .73  2.33  .97 1.15
        500  5  sigma_2  .64  .81  .82  .71   .88  2.57  .55  .51
        250  5  a_1      .39  .39  .28  .28   .11   .10  .04  .04
        250  5  a_2     2.30 2.49  .34  .33 13.25 13.95  .66  .52
        250  5  sigma_1 1.35 3.52 2.34 2.37  1.84  9.04 1.87 2.25
        250  5  sigma_2  .68 1.90 1.10 1.08   .85  4.45  .90 1.62""",
    "4": """| 000 "bandwidth 1" "bandwidth 0.5" \
        "iteration 1" "iteration 2" "iteration 3" "iteration 4"
        250 5 a_1     mean    .39  .18  .18  .21  .28  .15  .26
        250 5 a_1     std     .11  .03  .03  .04  .03  .04  .04
        250 5 a_2     mean   2.30  .30  .29  .38  .29  .39  .30
        250 5 a_2     std   13.25  .15  .14  .24  .06  .41  .08
        250 5 sigma_1 mean   1.35  .66  .73 1.13 7.21 1.43 7.53
        250 5 sigma_1 std    1.84  .08  .13  .31 8.26  .97 5.97
        250 5 sigma_2 mean    .68  .33  .35  .54 2.53  .62 5.46
        250 5 sigma_2 std     .85  .03  .04  .14 2.44  .21 8.07""",
}


def published(table: int | str) -> pd.DataFrame:
    """The published ``mean`` and ``std`` in Table 1, 2, 3 or 4.

    The index is ``markets``, ``periods``, ``estimator`` and ``parameter``.

    Examples
    --------
    >>> from pygames.papers import pakes_ostrovsky_berry as paper
    >>> default = paper.published(1).loc[250, 5, "000"]
    >>> default["mean"].to_dict()
    {'a': 0.37, 'sigma': 0.77}
    """
    found = read_table(_TABLES[checks.one_of("table", str(table), _TABLES)])
    figures = found.stack(list(range(found.columns.nlevels)), future_stack=True)
    figures.index.names = ["markets", "periods", "parameter", None, "estimator"]
    return figures.unstack(3).swaplevel("parameter", "estimator").sort_index()
