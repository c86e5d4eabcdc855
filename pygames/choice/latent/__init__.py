"""Estimate a `Mixture`, whose markets differ by a type that the data do not show.

`search` chooses the starts and climbs the likelihood from each. `npl` then finds NPL's fixed point.
Both evaluate `likelihood`, which has `solvers` find each type's equilibrium.
"""
