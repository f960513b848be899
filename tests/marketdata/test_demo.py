import numpy as np

from index_pipeline.marketdata.demo import demo_market
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.quality import inspect
from tests.helpers import cut, day


def test_a_later_end_leaves_earlier_days(demo):
    short, long = demo_market(day("2003-05-14")), cut(demo, "2003-05-14")
    for name in ("futures_prices", "observations"):
        assert short.tables[name].to_csv(index=False) == long.tables[name].to_csv(index=False)


def test_it_has_every_market_and_passes_its_own_checks(demo):
    assert set(demo.prices) == set(builtin_markets())
    assert not any(finding.blocks for finding in inspect(demo, builtin_markets()))


def test_volatilities_correlations_and_crises_are_believable(demo):
    closes = demo.tables["observations"].query("field == 'close'").pivot(index="date", columns="id", values="value")
    returns = np.log(closes[["SPTR500N", "SX5T", "LUATTRUU"]]).diff()
    assert (returns.std() * 16).between([0.12, 0.12, 0.03], [0.25, 0.28, 0.07]).all()
    assert returns.corr().loc["SPTR500N", "SX5T"] > 0.6 > 0 > returns.corr().loc["SPTR500N", "LUATTRUU"]
    assert closes["VIX"]["2008-10"].mean() > 2 * closes["VIX"]["2005"].mean()
