"""Published indices that have ended, and those that should go on but have lost their rulebook."""

from collections.abc import Callable
from contextlib import suppress

from index_pipeline.common.arrays import NEVER, Day, as_day
from index_pipeline.common.errors import DataError, StoreError
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.ledger.replay import stored_rulebook
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.rulebooks.catalogue import Catalogue


def is_over_by(last: Publication, day: Day, data: MarketData) -> bool:
    """Return whether an index that is discontinued after `day` has published its last level."""
    if day == NEVER or day <= as_day(last.last_day):
        return bool(day != NEVER)
    # A calendar of its own may have gone with its inputs, and its stored rules may be damaged.
    with suppress(DataError, StoreError):
        days = data.calendars.joint(stored_rulebook(last).calendars).days
        return not ((days > as_day(last.last_day)) & (days <= day)).any()
    return False


def _discontinuations(last: Publication, data: MarketData) -> tuple[Day, Day]:
    """Return an index's last day by the present decisions, and by those that went out with its last publication."""
    return discontinued_on(data.decisions, last.description["id"]), as_day(last.description["discontinued"] or NEVER)


def end_without_rulebook(last: Publication, data: MarketData) -> Day:
    """Return the last day of an index whose rulebook is gone, or NEVER if it was not discontinued."""
    return min(_discontinuations(last, data))


def has_ended(last: Publication, data: MarketData) -> bool:
    """Return whether an index is discontinued and has published its last level.

    The discontinuation may be among the present decisions, or recorded with the index's last publication.
    """
    return any(is_over_by(last, day, data) for day in _discontinuations(last, data))


def lost_rulebooks(store: Store, catalogue: Catalogue, data: Callable[[], MarketData]) -> dict[str, str]:
    """Return a message for each published index that has not ended, and that the catalogue lacks."""
    gone = {name: last for name, last in store.publications.items() if name not in catalogue.rulebooks}
    return {
        name: f"{name} has been published, but its rulebook is gone or has a mistake. Restore it, or end the index: "
        f'`index-pipeline decide discontinue {last.last_day} {name} --reason "why"`.'
        for name, last in gone.items()
        if not has_ended(last, data())
    }
