from pygames import investment
from tests.families import FAMILIES


def test_a_spread_that_noise_drowns_is_noted_until_the_sample_is_large():
    family = FAMILIES["investment"]

    def noted(panel, **options):
        return "'entry_spread' is then" in str(investment.estimate(family.model, panel, **options))

    large = investment.simulate(family.equilibrium, markets=30_000, periods=6, seed=0)
    assert family.fit.params["entry_spread"] < family.truth["entry_spread"] / 2
    assert noted(family.panel, replications=2)
    assert not noted(family.panel, replications=2, fixed={"entry_spread": 2})
    assert not noted(large, replications=2)
