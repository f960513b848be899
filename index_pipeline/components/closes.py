"""Reading an index's closes, which several kinds of component do alike."""

from collections.abc import Iterator

from index_pipeline.common.arrays import Floats
from index_pipeline.components.base import Inputs, Unused
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.feeds import Feed
from index_pipeline.marketdata.splits import split_factor, splits_of


def closes(name: str, calendar: str | None, inputs: Inputs) -> tuple[Feed, Floats]:
    """Return an id's closes on the index's days: as they are given, and with splits undone."""
    feed = inputs.feed(name, "close", inputs.data.series(name, "close"), calendar)
    return feed, feed.value * split_factor(inputs.data, name, "close", feed.dated)


def unused_splits(data: MarketData, name: str, field: str) -> Iterator[Unused]:
    splits = splits_of(data, name, field)
    yield Unused(name, "split", splits.adjusted_for.dates, "the values show no step, and so are adjusted already")
    yield Unused(name, "split", splits.repeated, "the same split counts on a day nearby")
