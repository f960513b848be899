"""Converting times from the store's form, which is UTC without a zone, to a time zone for people to read."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def in_zone(moment: datetime, zone: str) -> datetime:
    """Convert a moment to a time zone. A moment without a zone is taken to be in UTC, as the store's are."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(ZoneInfo(zone))


def time_text(moment: datetime | None, zone: str) -> str:
    """Format a moment as "2024-06-13 09:15:00 CEST". None gives an empty text."""
    return "" if moment is None else f"{in_zone(moment, zone):%Y-%m-%d %H:%M:%S %Z}"
