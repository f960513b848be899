"""Reading a fund's distributions from a vendor's file, so that none is missed and none is counted twice."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.headings import OTHER_PAYMENT
from index_pipeline.ingest.reading.instruments import PAYOUT, Track
from index_pipeline.ingest.reading.mapping import ANY
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.ingest.vendors.choosing import Item
from index_pipeline.ingest.vendors.intake import Intake, Values, values_of
from index_pipeline.marketdata.dividends import RETURN_OF_CAPITAL, payment_type, which_was_paid
from index_pipeline.marketdata.series import Series, summed

# No payment is a larger share of the NAV, and payments come on no larger share of its days.
_LARGEST_PAYMENT = 0.25
_MOST_DAYS = 0.34
_TOTAL = re.compile("total|gesamt", re.IGNORECASE)

# Gives a column's payments in the unit and under the dates that its prices have after the import.
Paid = Callable[[Track], Values]


def is_other_payment(track: Track) -> bool:
    """Return whether a column holds capital gains, a return of capital or a special dividend."""
    return track.role == "dividend" and bool(
        OTHER_PAYMENT.fullmatch(re.sub("[^a-z]", "", track.heading.split("(")[0].lower()))
    )


def paid_in(track: Track) -> Values:
    values = values_of(track)[0]
    return values.where(values.values != 0)


def _by_date(values: Values) -> Series:
    return summed([Series(values.dates, values.values)])


def _are_included(
    item: Item, main: Track, others: Sequence[Track], prices: Values | None, paid: Paid, intake: Intake
) -> bool:
    """Return whether the `main` column of dividends already includes the payments in the `others`, such as gains.

    Refuse the file if neither the options, the headings nor the prices settle the question.
    """
    if [track for track in others if intake.told("field", track.heading)]:
        return False
    if intake.skips(*(track.heading for track in others)) or _TOTAL.search(main.heading):
        return True
    more, dividends = summed([_by_date(paid(track)) for track in others]), _by_date(paid(main))
    beside = Series(more.dates, np.where(np.isin(more.dates, dividends.dates), dividends.on(more.dates), 0.0))
    if "income" in main.heading.lower() or (beside.values < more.values * (1 - 1e-3)).any():
        return False
    if np.allclose(beside.values, more.values, rtol=1e-3):
        return True
    if prices is not None and (found := which_was_paid(_by_date(prices), beside, summed([beside, more]))) is not None:
        return found is beside
    raise UnclearError(
        f"{item.instrument.sheet.name}: the column '{main.heading}' may include '{others[0].heading}', as Yahoo's "
        "often does, and the prices do not show whether. Look up one payment in the fund's own notices.",
        Cure(f"'{main.heading}' includes them", {"skip": [track.heading for track in others]}, is_guess=True),
        Cure("they are paid on top", {"field": [f"{track.heading}=dividend" for track in others]}, is_guess=True),
    )


def require_the_prices_unit(
    item: Item, name: str, main: Track, prices: Values, dividends: Values, intake: Intake
) -> None:
    """Refuse dividends that seem to be in another unit than the prices, which fall by 100 times as much on ex-dates.

    Yahoo gives some dividends in pounds beside prices in pence.
    """
    if not len(dividends.dates) or not main.heading or intake.told("scale", main.heading):
        return
    given = _by_date(dividends)
    larger = Series(given.dates, given.values * 100)
    if which_was_paid(_by_date(prices), given, larger) is larger:
        scale = float(intake.told("scale", name, item.identity.label or name, ANY) or 1)
        raise UnclearError(
            f"{item.instrument.sheet.name}: on its ex-dates, {name} falls by about 100 times its '{main.heading}'. "
            "Those may be in pounds, and the prices in pence. Look up one, and give that column its own --scale.",
            Cure("they are in the prices' unit", {"scale": [f"{main.heading}={scale:g}"]}, is_guess=True),
            Cure("their unit is 100 times as large", {"scale": [f"{main.heading}={scale * 100:g}"]}, is_guess=True),
        )


def payments(
    item: Item, main: Track, prices: Values | None, paid: Paid, intake: Intake
) -> Iterator[tuple[Track, Values, str]]:
    """Yield each column of a fund's payments with its values and their type, so that every payment counts once."""
    others = [track for track in item.instrument.tracks if is_other_payment(track) and track is not main]
    others = [track for track in others if len(paid_in(track).dates)]
    dividends = paid(main)
    if others and not is_other_payment(main) and _are_included(item, main, others, prices, paid, intake):
        intake.remarks.append(f"{item.instrument.sheet.name}: '{main.heading}' includes '{others[0].heading}'.")
        # Only a return of capital is taken out again, because it bears no tax.
        others = [track for track in others if payment_type(track.heading) == RETURN_OF_CAPITAL]
        for part in map(paid, others):
            returned = dict(zip(part.lines.tolist(), part.values.tolist(), strict=True))
            rest = np.round(dividends.values - [returned.get(line, 0.0) for line in dividends.lines.tolist()], 12)
            dividends = dividends._replace(values=rest).where(rest > 0)
    yield main, dividends, main.heading if is_other_payment(main) else ""
    yield from ((track, paid(track), track.heading) for track in others)


def require_no_gains(item: Item, intake: Intake) -> None:
    """Refuse an adjusted close if the file also lists capital gains or other special payments.

    Yahoo's adjusted close may leave such payments out, or count them twice.
    """
    for track in filter(is_other_payment, item.instrument.tracks):
        if len(paid_in(track).dates) and not intake.skips(track.heading):
            raise UnclearError(
                f"{item.instrument.sheet.name}: an adjusted close may count the '{track.heading}' twice, or not at "
                "all. Download the plain closes with their dividends, as with yfinance's auto_adjust=False.",
                Cure("you have checked that it counts them once", {"skip": [track.heading]}, is_guess=True),
            )


def _may_be_payments(track: Track, navs: Rows) -> bool:
    """Return whether a column may hold distributions.

    Its amounts must be small beside the NAV, and either fall on few days or have a heading or sheet name that suggests
    distributions.
    """
    with suppress(DataError):
        amounts = paid_in(track).values
        is_small = len(amounts) and ((amounts > 0) & (amounts < _LARGEST_PAYMENT * navs.frame["value"].median())).all()
        is_called_so = PAYOUT.search(f"{track.heading} {track.block.grid.body.worksheet}")
        return bool(is_small and (is_called_so or len(amounts) <= _MOST_DAYS * len(navs.frame)))
    return False


def _repeats(track: Track, other: Track) -> bool:
    """Return whether every payment in one column is also in the `other` column, with the same date and amount."""
    own, others = (set(zip(paid.dates, paid.values, strict=True)) for paid in map(paid_in, (track, other)))
    return own <= others


def require_all_payments(series: Sequence[tuple[Rows, Track]], items: Sequence[Item], intake: Intake) -> None:
    """Refuse a fund's file if a column or sheet that was not read may hold distributions that are missing."""
    funds = [rows for rows, _ in series if rows.frame["field"].iloc[0] == "nav"]
    read = [track for rows, track in series if rows.frame["field"].iloc[0] == "dividend"]
    if len(funds) != 1 or funds[0].frame["adjusted"].iloc[0] or any(_TOTAL.search(track.heading) for track in read):
        return
    name = funds[0].frame["id"].iloc[0]
    unread = [(track, "") for item in items for track in item.instrument.unread]
    if read:
        named = (track for item in items for track in item.instrument.having("dividend"))
        unread += [(track, "") for track in named if track not in read and not is_other_payment(track)]
    else:
        unread += [(track, other.symbol) for other in intake.other_instruments for track in other.tracks]
    for track, symbol in unread:
        if intake.skips(track.column.name) or not _may_be_payments(track, funds[0]):
            continue
        if any(_repeats(track, other) for other in read):
            continue
        columns = [*(other for other in read if not is_other_payment(other)), track]
        options = {"field": [f"{column.column.name}=dividend" for column in columns]}
        beside = f" on top of '{read[0].heading}'" if read else ""
        raise UnclearError(
            f"{track.block.grid.body.name}: the column '{track.column.name}' may hold distributions of {name}{beside}, "
            "which would be missing from its return. Say whether it does.",
            Cure("it does not", {"skip": [symbol or track.column.name]}, is_guess=True),
            Cure("it does", options | ({"id": [f"{symbol}={name}"]} if symbol else {}), is_guess=True),
        )
