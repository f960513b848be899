"""Times as the store keeps them, which is in UTC and without a zone, and as people read them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def in_zone(moment: datetime, zone: str) -> datetime:
    """Return a moment in a time zone. One that has no zone is a stored one, and so in UTC."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(ZoneInfo(zone))


def time_text(moment: datetime | None, zone: str) -> str:
    """Format a moment as "2024-06-13 09:15:00 CEST". None gives an empty text."""
    return "" if moment is None else f"{in_zone(moment, zone):%Y-%m-%d %H:%M:%S %Z}"
