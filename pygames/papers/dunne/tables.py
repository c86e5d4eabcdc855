"""Read the tables of Dunne, Klimek, Roberts and Xu (2013), from Schrimpf's (2023) slides."""

import pandas as pd

from pygames.core import checks
from pygames.papers.sources import read_table

LEVELS = ("low", "mid", "high")

# Money is in millions of 1983 dollars.
_TABLES = {
    # "ordinary" and "shortage" are dentists. Population is in thousands, and revenue in thousands
    # of dollars. In our copy, the shortage areas' infant mortality repeats their income, so it is
    # left out.
    "1": """sample quartile | population firms revenue income benefits mortality entry exit
        ordinary 1 5.14 3.86 148.12 9.30 1.38 8.63 .204 .185
        ordinary 2 7.67 5.65 158.67 9.30 1.99 8.80 .206 .176
        ordinary 3 11.10 7.84 157.87 9.32 2.02 8.60 .206 .193
        ordinary 4 19.93 11.90 168.01 9.34 2.57 8.94 .209 .198
        shortage 1 5.50 3.92 129.11 9.12 1.30 nan .190 .214
        shortage 2 7.33 4.57 148.62 9.13 1.51 nan .243 .212
        shortage 3 11.24 5.16 151.27 9.18 1.47 nan .285 .208
        shortage 4 20.31 8.55 171.99 9.17 2.02 nan .246 .175
        chiropractors 1 6.39 2.00 93.83 9.30 1.63 8.98 .413 .233
        chiropractors 2 9.74 2.53 97.40 9.32 1.84 8.43 .482 .246
        chiropractors 3 14.92 3.06 107.29 9.32 2.41 8.70 .503 .244
        chiropractors 4 28.20 3.84 121.49 9.37 3.56 8.80 .518 .254""",
    # Table 2 groups the larger markets; each group stands at its middle.
    "2": """profession firms | internal external
        dentists 1 2.31 23.55
        dentists 2 2.74 25.22
        dentists 3 3.48 23.41
        dentists 4 4.04 23.05
        dentists 5 4.75 23.79
        dentists 6 6.03 25.45
        dentists 7 6.58 27.83
        dentists 8 7.81 29.09
        dentists 9 8.53 28.26
        dentists 10.5 9.66 27.13
        dentists 13 11.74 25.89
        dentists 16 13.83 27.15
        dentists 19 15.95 28.21
        chiropractors 1 3.42 1.95
        chiropractors 2 3.78 2.88
        chiropractors 3 4.25 4.21
        chiropractors 4 5.13 5.37
        chiropractors 5 5.61 6.83
        chiropractors 6 6.19 7.74
        chiropractors 7 6.16 9.37
        chiropractors 8 8.75 10.67""",
    "3": """profession term | pooled fixed_effects
        dentists n=1 .0379 .0519
        dentists n=2 .0253 .0342
        dentists n=3 .0113 .0179
        dentists n=4 .0112 .0108
        dentists n=5 .0191 .0154
        dentists n -.0044 -.0238
        dentists n^2 .0001 .000555
        chiropractors n=1 .0200 .0613
        chiropractors n=2 .0211 .0389
        chiropractors n=3 .0100 .0338
        chiropractors n=4 .0046 .0192
        chiropractors n=5 .0005 .0266
        chiropractors n=6 -.0021 .0041
        chiropractors n=7 -.0277 -.0205""",
    # Panels A and C, and panel B under the name "shortage".
    "4": """sample pool parameter | likelihood moments
        dentists internal sigma .373 .362
        dentists internal alpha 2.003 2.073
        dentists external sigma .375 .362
        dentists external alpha 3.299 2.644
        shortage internal sigma .366 .351
        shortage internal alpha 2.019 2.098
        shortage internal alpha_shortage 1.797 1.877
        shortage external sigma .368 .351
        shortage external alpha 3.376 2.695
        shortage external alpha_shortage 3.083 1.943
        chiropractors internal sigma .275 .254
        chiropractors internal alpha 1.367 1.337
        chiropractors external sigma .274 .254
        chiropractors external alpha 1.302 1.302""",
    "6": """profession firms | exit_low exit_mid exit_high entry_low entry_mid entry_high
        dentists 1 .313 .129 .032 .141 .216 .382
        dentists 2 .358 .148 .036 .126 .204 .371
        dentists 3 .412 .170 .042 .110 .191 .360
        dentists 4 .451 .186 .046 .100 .182 .352
        dentists 5 .497 .205 .050 .088 .173 .344
        dentists 6 .531 .219 .054 .080 .166 .338
        dentists 8 .593 .244 .060 .067 .155 .328
        dentists 12 .713 .294 .072 .044 .136 .312
        dentists 16 .787 .324 .080 .032 .124 .303
        dentists 20 .836 .345 .085 .024 .117 .297
        chiropractors 1 .524 .286 .129 .133 .245 .371
        chiropractors 2 .547 .299 .135 .127 .239 .367
        chiropractors 3 .569 .311 .141 .119 .233 .362
        chiropractors 4 .585 .319 .144 .114 .228 .358
        chiropractors 5 .606 .331 .150 .107 .222 .352
        chiropractors 6 .620 .339 .153 .103 .219 .350
        chiropractors 7 .629 .344 .155 .101 .217 .348
        chiropractors 8 .639 .349 .158 .098 .215 .346""",
    "7": """firms | ordinary shortage | data model
        1    .018 .043 .034 .059
        2-3  .166 .162 .314 .268
        4-5  .223 .209 .275 .251
        6-10 .376 .382 .305 .340
        11+  .217 .204 .072 .081""",
    "8": """z | ordinary shortage | data model
        1    3.83  3.80  4.13  4.35
        2    4.75  4.36  4.29  4.31
        3    4.89  5.03  4.71  4.36
        4    5.85  5.66  4.79  4.27
        5    6.07  5.96  5.25  5.05
        6    7.03  6.85  4.58  5.11
        7    7.89  7.40  5.63  5.71
        8    8.93  8.24  8.71  7.28
        9   10.27  9.52  9.17  8.61
        10  13.18 11.72 13.09 11.94""",
    "9": """firms | value_low value_mid value_high entry_low entry_mid entry_high
        1 -5.83 -3.70 -2.10 20.30 15.88 11.87
        2 -5.60 -3.44 -1.89 21.90 16.79 12.38
        3 -5.97 -3.47 -1.84 23.12 17.51 12.79
        4 -5.84 -3.28 -1.70 24.53 18.23 13.17
        5 -6.09 -3.23 -1.63 25.80 18.89 13.52
        7 -5.86 -2.92 -1.41 28.44 20.06 14.10
        9 -5.62 -2.63 -1.22 31.15 21.11 14.59""",
    "10": """firms | value_low value_mid value_high exit_low exit_mid exit_high
        1 -6.50 -4.26 -2.50 7.85 9.11 8.99
        2 -6.26 -3.97 -2.26 6.64 7.89 7.76
        3 -6.50 -3.91 -2.15 5.93 7.18 7.05
        4 -6.36 -3.71 -1.98 5.20 6.44 6.31
        5 -6.62 -3.66 -1.90 4.73 5.97 5.84
        7 -6.31 -3.28 -1.63 3.69 4.91 4.78
        9 -6.06 -2.97 -1.42 2.92 4.13 4.01""",
    "11": """statistic | benchmark entry_subsidy fixed_cost_subsidy expand_program
        one_firm .062 .055 .056 .034
        at_most_3 .338 .313 .319 .246
        at_most_5 .592 .562 .571 .475
        entrants 1.396 1.657 1.423 2.563
        exits 1.029 1.131 .950 1.477
        net_change .367 .526 .473 1.086
        cost_per_entrant nan .103 nan .075
        cost_per_firm nan .170 .503 .140""",
}


def published(table: int | str) -> pd.DataFrame:
    """Published figures from Table 1, 2, 3 (the effects of rivals), 4, or 6 to 11.

    The slides do not define the policy in Table 11's column ``expand_program``.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> costs = dunne.published(4)["likelihood"].sort_index()
    >>> costs["dentists", "internal"].to_dict()
    {'alpha': 2.003, 'sigma': 0.373}
    """
    found = read_table(_TABLES[checks.one_of("table", str(table), _TABLES)])
    if str(table) in ("7", "8"):  # typed with the two samples side by side
        return pd.concat({name: found[name] for name in ("ordinary", "shortage")}, names=["sample"])
    return found
