"""A simulated market with every input that the five handbooks need. No value in it is a real price.

Each series draws from its own seeded stream, one row a weekday, and depends only on earlier rows. A later
end date therefore never changes an earlier day.
"""

from index_pipeline.common.arrays import Day
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.demo.economy import Economy
from index_pipeline.marketdata.demo.futures import futures_prices
from index_pipeline.marketdata.demo.observations import observations


def demo_market(end: Day) -> MarketData:
    economy = Economy(end)
    tables = {"futures_prices": futures_prices(economy), "observations": observations(economy)}
    return MarketData(tables, simulated=True)
