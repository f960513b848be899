"""Finding data that are wrong or look wrong, before any level is calculated from them."""

from collections.abc import Mapping

from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.quality.finding import Finding
from index_pipeline.marketdata.quality.oddities import oddities
from index_pipeline.marketdata.quality.shifts import shifted_dates
from index_pipeline.marketdata.quality.units import wrong_units

__all__ = ["Finding", "blocking_findings", "inspect"]


def inspect(data: MarketData, markets: Mapping[str, Market]) -> list[Finding]:
    """Return all findings about the data: first those that block a run, then the most striking."""
    findings = [*wrong_units(data, markets), *shifted_dates(data), *oddities(data, markets)]
    return sorted(findings, key=lambda finding: (not finding.blocks, -finding.size))


def blocking_findings(data: MarketData, markets: Mapping[str, Market]) -> list[Finding]:
    """Return only the faults in the data that stop a run, such as wrong units. This is quicker than `inspect`."""
    return [finding for finding in (*wrong_units(data, markets), *shifted_dates(data)) if finding.blocks]
