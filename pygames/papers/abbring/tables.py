"""Read the working paper's tables, and those of its authors' replication package."""

import pandas as pd

from pygames.core import checks
from pygames.papers.sources import read_table

SIZES, SAMPLES = (100, 250, 500, 1000), 1000
# The paper prints these two as percentages.
PERCENTAGES = ["drift", "volatility"]
GROUPS = ("all", "high", "low")

# The replication package's estimates, in the order of Table 7's rows.
_PACKAGE_ESTIMATES = """.3796 .2052 .1686 .1294  51.2255 1.7523 .003364 .012081
    .8761 -.6416 -.4944 .0483 -.7342 -.5180 -.3259 -.1195 -.1097"""
_TABLES = {
    "1": """parameter | mean mean_std_error coverage | 100 250 500 1000
        k_1          1.501  1.500  1.501  1.499  .049  .031  .022 .015 .954 .937 .945 .958
        sunk_cost   10.255 10.113 10.075 10.029 2.924 1.790 1.254 .879 .924 .944 .948 .956
        shock_scale   .995   .999   .999  1.000  .070  .044  .031 .022 .950 .936 .946 .946
        drift        -.002   .000   .001   .000  .068  .043  .030 .021 .948 .948 .951 .963
        volatility   2.000  1.999  1.999  1.998  .049  .031  .022 .015 .943 .933 .939 .943""",
    "2": """parameter | mean mean_std_error coverage | 100 250 500 1000
        k_1         1.804  1.800 1.801 1.800  .087  .053  .037  .026 .948 .943 .946 .954
        k_2         1.397  1.399 1.400 1.400  .094  .059  .041  .029 .938 .952 .957 .960
        k_3         1.198  1.200 1.200 1.198  .079  .049  .035  .024 .941 .943 .956 .938
        k_4         1.000  1.000 1.000  .999  .078  .049  .034  .024 .958 .960 .957 .950
        k_5          .897   .898  .899  .898  .100  .061  .043  .030 .946 .942 .946 .937
        sunk_cost   9.939 10.014 9.951 9.977 3.401 2.093 1.451 1.024 .882 .918 .934 .941
        shock_scale  .983   .994  .996  .999  .085  .053  .037  .026 .926 .940 .953 .944
        drift       -.004  -.001 -.002 -.001  .068  .043  .030  .021 .946 .941 .945 .953
        volatility  1.995  1.997 1.998 1.998  .049  .031  .022  .015 .949 .957 .949 .953""",
    "3": """table | 100 250 500 1000
        1  30.46 38.27 50.17  73.97
        2  65.79 74.90 90.50 123.73""",
    "5": """| 0 1 2 3 4
        all  19.3 50.6 19.4  5.8  4.9
        0    88.9  9.3  1.6  0.2  0.0
        1     4.3 89.2  5.9  0.4  0.1
        2     0.7 13.1 77.9  7.2  1.1
        3     0.0  3.7 22.1 62.2 11.9
        4     0.4  0.8  2.4 13.0 83.5""",
    "6": """| all high low | value std_error
        break_even   12.83 1.22 15.02 1.42 11.31 1.09
        k_2/k_1       0.50 0.02  0.61 0.03  0.43 0.02
        k_3/k_2       0.71 0.02  0.75 0.02  0.65 0.03
        k_4/k_3       0.85 0.02  0.87 0.02  0.80 0.04
        shock_scale   0.85 0.02  0.83 0.03  0.83 0.03""",
    "7": """| all high low | value std_error
        k_1                  0.601  0.080  0.540  0.073  0.616  0.086
        k_2                  0.323  0.047  0.324  0.048  0.293  0.049
        k_3                  0.265  0.041  0.272  0.042  0.229  0.043
        k_4                  0.204  0.033  0.216  0.035  0.153  0.035
        sunk_cost            50.66   9.68  48.36   9.56  48.36   9.56
        shock_scale           1.75   0.07   1.74   0.08   1.74   0.08
        drift               0.0034 0.0002 0.0034 0.0002 0.0034 0.0002
        volatility          0.0121 0.0001 0.0121 0.0001 0.0121 0.0001
        income                0.87   0.17   0.84   0.17   0.84   0.17
        mid_atlantic         -0.63   0.15  -0.59   0.15  -0.59   0.15
        east_north_central   -0.48   0.14  -0.44   0.14  -0.44   0.14
        west_north_central    0.06   0.16   0.10   0.16   0.10   0.16
        south_atlantic       -0.73   0.15  -0.71   0.15  -0.71   0.15
        east_south_central   -0.51   0.16  -0.49   0.16  -0.49   0.16
        west_south_central   -0.32   0.15  -0.28   0.15  -0.28   0.15
        mountain             -0.12   0.15  -0.07   0.15  -0.07   0.15
        pacific              -0.10   0.15  -0.08   0.15  -0.08   0.15""",
    "8": """| all high low | value std_error
        break_even  16.65 2.21 18.52 2.51 16.25 2.27
        k_2/k_1      0.54 0.14  0.60 0.14  0.48 0.21
        k_3/k_2      0.82 0.06  0.84 0.06  0.78 0.10
        k_4/k_3      0.77 0.08  0.79 0.08  0.67 0.21""",
    "package_ratios": """| all high low | value std_error
        break_even  26.35 3.50 29.42 4.00 25.98 3.64
        k_2/k_1      0.54 0.14  0.60 0.14  0.48 0.20
        k_3/k_2      0.82 0.06  0.84 0.06  0.78 0.10
        k_4/k_3      0.77 0.08  0.79 0.08  0.66 0.21""",
    "package_likelihoods": """| value
        "demand alone"        -6024.279
        "no covariates"       -9277.510
        covariates            -9199.129
        "split by diversity"  -9192.244""",
}


def published(table: int | str) -> pd.DataFrame:
    """One of the paper's tables, by its number, in this package's names and units.

    Tables 1 and 2 have a row for each number of markets and parameter. Table 3 is seconds for one
    estimate. Table 5 is percentages, with 4 for four or more. Tables 6 to 8 have a ``value`` and a
    ``std_error`` for ``all`` markets and for ``high`` and ``low`` diversity; ``break_even`` is
    1 / k(1), in thousands of people.

    The authors' replication package holds a later run, with k on another scale than in Table 7:
    ``"package_estimates"``, ``"package_ratios"`` and ``"package_likelihoods"``.

    Examples
    --------
    >>> from pygames.papers import abbring
    >>> table = abbring.published(2)
    >>> table.loc[(1000, "k_2")].to_dict()
    {'mean': 1.4, 'mean_std_error': 0.029, 'coverage': 0.96}
    """
    name = checks.one_of("table", str(table), [*_TABLES, "package_estimates"])
    if name == "package_estimates":
        values = [float(figure) for figure in _PACKAGE_ESTIMATES.split()]
        return pd.DataFrame({"value": values}, published(7).index)
    found = read_table(_TABLES[name])
    if name in ("1", "2"):
        found.loc[PERCENTAGES, ["mean", "mean_std_error"]] /= 100
        by_size = {size: found.xs(str(size), axis=1, level=1) for size in SIZES}
        return pd.concat(by_size, names=["markets"])
    if name == "3":
        return found.set_axis(pd.Index(SIZES, name="markets"), axis=1)
    if name == "5":
        return found.set_axis(["all", *range(5)]).set_axis(range(5), axis=1)
    return found
