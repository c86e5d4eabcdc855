"""Read Lin's published tables, as the slides of Schrimpf (2023) reproduce them."""

import pandas as pd

from pygames.core import checks
from pygames.papers.sources import read_table

QUALITIES = ["low", "high"]
TYPES = [1, 2, 3, 4]
SIZES = ["0 homes", "1 home", "2 homes", "3 homes", "4+ homes"]
LOW_BY_TYPE = [f"% low, type {kind}" for kind in TYPES]
TURNOVER = ["% entry and exit", "% low to high", "% high to low"]
YEARS = [1, 5, 15, 25]

_TABLES = {
    "2": """| low high
        entry            822   599
        exit             763   499
        continue       18552 19464
        "switch from"   4171  4276""",
    # Columns III and IV, which have the market types.
    "3": """| estimate std_error | low high
        "was low"        7.37   6.50 0.052 0.060
        "was high"       6.73   8.18 0.063 0.062
        population       0.92   0.40 0.033 0.034
        income           0.05   0.53 0.119 0.120
        "first low"     -0.82  -0.71 0.054 0.055
        "second low"    -0.38  -0.27 0.063 0.066
        "more low"       0.01  -0.04 0.052 0.057
        "first high"    -0.86  -0.93 0.058 0.060
        "second high"   -0.33  -0.03 0.066 0.065
        "more high"     -0.21   0.03 0.055 0.052
        "type 2"         0.36   1.46 0.090 0.090
        "type 3"         1.58   0.15 0.080 0.084
        "type 4"         1.96   1.79 0.092 0.095
        constant       -12.29 -13.34 1.193 1.207""",
    # In our text copy, the headings of the 14 competition rows are out of step. We read the first
    # seven as the effects on low quality and the rest as those on high, in the payoff function's
    # order.
    "estimates": """| estimate std_error
        "low: population"              0.18 0.006
        "high: population"             0.11 0.007
        "low: income"                  0.05 0.020
        "high: income"                 0.11 0.028
        "low: first low"              -0.35 0.029
        "low: second low"             -0.22 0.019
        "low: more low"               -0.07 0.007
        "low: first high, with low"   -0.15 0.065
        "low: more high, with low"    -0.03 0.038
        "low: first high, no low"     -0.28 0.037
        "low: more high, no low"      -0.03 0.039
        "high: first high"            -0.66 0.034
        "high: second high"           -0.17 0.041
        "high: more high"             -0.03 0.041
        "high: first low, with high"  -0.04 0.053
        "high: more low, with high"   -0.02 0.017
        "high: first low, no high"    -0.53 0.037
        "high: more low, no high"     -0.28 0.012
        "low: type 1"                 -1.98 0.198
        "high: type 1"                -2.03 0.284
        "low: type 2"                 -2.04 0.199
        "high: type 2"                -1.62 0.286
        "low: type 3"                 -1.56 0.197
        "high: type 3"                -2.08 0.282
        "low: type 4"                 -1.56 0.194
        "high: type 4"                -1.46 0.281
        "low to high"                 -1.42 0.083
        "high to low"                 -0.76 0.083
        "low: entry"                  -7.06 0.109
        "high: entry"                 -8.17 0.160""",
    "5": """market_type | low high
        1  0.14 0.26
        2  0.08 0.67
        3  0.56 0.21
        4  0.56 0.82""",
    "6": """| data model
        "% low"             49.39 50.50
        "% entry and exit"   5.60  6.44
        "% low to high"      8.71  8.95
        "% high to low"      8.93  8.92
        "% low, type 1"     49.39 50.76
        "% low, type 2"     15.44 15.91
        "% low, type 3"     88.41 88.33
        "% low, type 4"     53.47 56.15
        "0 homes"            7.80  9.59
        "1 home"            32.38 33.56
        "2 homes"           24.13 24.81
        "3 homes"           16.45 15.27
        "4+ homes"          19.24 16.76""",
    # The last five columns are percentages of markets. Our copy's column headings are shifted; the
    # table's note says which scenario is which.
    "8": """scenario year | homes "% low" "% low, type 1" "% low, type 2" "% low, type 3" \
        "% low, type 4" "0 homes" "1 home" "2 homes" "3 homes" "4+ homes"
        data     0   4227 47.10 45.82 11.68 86.81 48.98  7.84 34.67 26.74 18.59 12.16
        data     5   4185 52.78 49.05 18.97 89.65 52.78  8.25 35.31 26.92 18.00 11.53
        baseline 1   4275 49.40 47.53 16.02 88.09 49.68  8.25 34.21 25.97 18.82 12.76
        baseline 5   4342 50.46 51.13 15.51 88.83 53.39  8.38 34.17 26.29 17.13 14.03
        baseline 15  4342 50.99 53.38 15.69 86.82 52.44  9.61 33.12 27.47 15.13 14.67
        baseline 25  4352 51.52 48.33 17.16 88.58 54.05  9.02 33.94 26.65 15.54 14.85
        growth   1   4449 51.83 47.58 17.14 87.94 55.97  5.42 34.35 27.24 19.73 13.26
        growth   5   4945 57.31 48.13 22.46 88.75 63.58  1.46 32.39 28.97 21.64 15.54
        growth   15  5454 59.44 42.75 24.43 88.55 67.80  0.27 26.47 31.34 22.64 19.27
        growth   25  5480 59.95 46.20 24.18 90.12 66.02  0.27 26.83 30.98 22.55 19.36
        ban      1   3479   nan   nan   nan   nan   nan 15.63 41.37 20.36 14.40  8.25
        ban      5   3228   nan   nan   nan   nan   nan 20.23 41.46 18.54 12.48  7.29
        ban      15  3121   nan   nan   nan   nan   nan 25.56 38.50 17.86  9.70  8.38
        ban      25  3124   nan   nan   nan   nan   nan 27.70 37.72 16.95  7.38 10.25
        entry    1   5028 56.60 60.16 24.08 86.65 54.78  7.15 23.55 27.65 22.32 19.32
        entry    5   5763 63.02 71.39 30.20 88.07 60.64  4.87 16.67 29.02 23.78 25.65
        entry    15  5911 63.54 73.25 27.92 88.78 61.16  3.83 16.86 27.70 24.37 27.24
        entry    25  5865 63.99 69.65 30.29 88.81 62.22  4.56 17.72 25.88 25.10 26.74""",
}


def published(table: str) -> pd.DataFrame:
    """The published table ``"2"``, ``"3"``, ``"estimates"``, ``"5"``, ``"6"`` or ``"8"``.

    They hold the counts of moves, the first-stage logit with market types, the structural
    estimates, monopoly profits, the model's fit and the scenarios.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> lin.published("estimates").loc["high: entry"].to_dict()
    {'estimate': -8.17, 'std_error': 0.16}
    """
    return read_table(_TABLES[checks.one_of("table", table, _TABLES)])
