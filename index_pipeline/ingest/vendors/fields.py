"""Choosing which column of an observed series gives which field."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from index_pipeline.common.errors import listed
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.headings import EVENT_ROLES, FIELD_ROLES, PRICE_ROLES
from index_pipeline.ingest.reading.instruments import Track
from index_pipeline.ingest.reading.mapping import ANY
from index_pipeline.ingest.vendors.choosing import Item
from index_pipeline.ingest.vendors.intake import Intake, values_of
from index_pipeline.ingest.vendors.payments import is_other_payment, require_no_gains
from index_pipeline.ingest.vendors.refusals import as_own_series
from index_pipeline.ingest.vendors.symbols import COUNTRIES, CURRENCIES, CURVE_CURRENCIES, known_series
from index_pipeline.marketdata.tables import FX_FIELDS


def _told_fields(item: Item, intake: Intake) -> dict[Track, str]:
    """Return the field that the user has given each column with --field COLUMN=FIELD."""
    found = {}
    instrument = item.instrument
    for track in (track for track in instrument.tracks if not is_other_payment(track)):
        keys = [track.heading, *track.heading.split()[-1:], str(track.column.position + 1)]
        if len(instrument.tracks) == 1:
            keys += [instrument.symbol, item.identity.label]
        if field := intake.told("field", *filter(None, keys)):
            found[track] = field.lower()
    return found


def _id_for_field(name: str, field: str) -> str:
    """Return the id under which to store a field from the table of the id `name`, or "" if it cannot have the field.

    For example, the column '1 Yr' in the table of US is the rate_1y of USD.
    """
    is_pair = (known_series(name.partition(".")[0]) or ("", ""))[1] == "spot"
    if field in FX_FIELDS or is_pair:
        return name if field in FX_FIELDS and is_pair else ""
    if field == "rate_1y":
        return name if name in CURRENCIES else CURVE_CURRENCIES.get(name, "")
    return "" if name in CURRENCIES else name


def _default_field(item: Item, name: str, intake: Intake) -> str:
    """Return the field to assume for a series when neither the file nor the user names a field.

    A country, a currency or a market has no default field, and is refused.
    """
    instrument = item.instrument
    if item.is_events_only:
        return instrument.tracks[0].role
    if name in COUNTRIES or name in CURRENCIES or name in intake.vocabulary.markets:
        guess = "rate_1y" if name in CURRENCIES else "yield_10y" if name in COUNTRIES else "dividend_yield"
        raise UnclearError(
            f"--id {name} does not settle the field. Give --field, as in --field {guess}.",
            Cure(f"it is the {guess}", {"field": [guess]}, is_guess=True),
        )
    is_fund = instrument.having("nav", "dividend") or (item.layout.has_funds and not item.identity.derived)
    if not is_fund and instrument.having("rate") and not instrument.having("price", "total return", "adjusted"):
        return "rate"
    return "nav" if is_fund else "close"


def _choose_track(item: Item, name: str, field: str, intake: Intake) -> tuple[Track, bool]:
    """Return the column to read for a field, and whether its values are adjusted for dividends."""
    instrument = item.instrument
    track = instrument.values_for(field)
    if field not in ("nav", "close") or track.role == "nav":
        return track, False
    adjusted = instrument.best(("adjusted",))
    dividends = instrument.having("dividend")
    if adjusted and not track.is_chosen and not (field == "nav" and dividends):
        # An index has no dividends, and its adjusted close is its close.
        is_same = track is not adjusted and np.array_equal(values_of(track)[0].values, values_of(adjusted)[0].values)
        track = adjusted
        is_adjusted = field == "nav" or not is_same
    elif item.layout.is_adjusted and not adjusted:
        is_adjusted = field == "nav" or any(values_of(paid)[0].values.any() for paid in dividends)
    else:
        is_adjusted = track.role == "adjusted"
    if is_adjusted:
        require_no_gains(item, intake)
        intake.remarks.append(
            f"{instrument.sheet.name}: {name} {field} is the adjusted close, with dividends gross of tax."
        )
    elif field == "nav" and track.role == "price":
        intake.remarks.append(f"{instrument.sheet.name}: the column '{track.heading}' stands in for the NAV of {name}.")
    return track, is_adjusted


def tracks_to_read(item: Item, intake: Intake) -> Iterator[tuple[Track, str, str, bool]]:
    """Yield each column to read of an observed series, with its id, its field and whether it is dividend-adjusted."""
    instrument = item.instrument
    name, field = item.identity.series or ("", "")
    plan = _told_fields(item, intake)
    field = intake.told("field", ANY).lower() or field if set(plan.values()) <= set(EVENT_ROLES) else ""
    yield from ((track, name, told, track.role == "adjusted" and told == "nav") for track, told in plan.items())
    fields = set(plan.values())
    is_adjusted = False
    rest = replace(instrument, tracks=tuple(track for track in instrument.tracks if track not in plan))
    curve = [] if rest.having(*PRICE_ROLES, "") else rest.having(*FIELD_ROLES)
    if curve and not fields and not intake.mapping.keyed("field").get(ANY):
        wanted = [track for track in curve if _id_for_field(name, track.role) and field in ("", "spot", track.role)]
        if not wanted:
            raise UnclearError(
                f"{instrument.sheet.name}: its columns are no fields of {name}. Give --field COLUMN=FIELD.",
                Cure("it has forward points", {"field": [f"{curve[0].heading}=points_3m"]}, is_guess=True),
            )
        yield from ((track, _id_for_field(name, track.role), track.role, False) for track in wanted)
        if len(wanted) < len(curve) and wanted[0].role in FX_FIELDS:
            others = listed(track.heading for track in curve if track not in wanted)
            intake.remarks.append(
                f"{instrument.sheet.name}: {others} not read. Give --field COLUMN=FIELD for forwards."
            )
    elif fields <= set(EVENT_ROLES) and rest.tracks and not item._replace(instrument=rest).is_events_only:
        field = field or ("nav" if "dividend" in fields else _default_field(item, name, intake))
        if item.identity.derived and field == "nav":
            raise UnclearError(
                f"{instrument.sheet.name} holds {item.identity.derived}, by its name, and that is no NAV. "
                "Check --id and --field.",
                *as_own_series(instrument, item.identity, intake),
            )
        track, is_adjusted = _choose_track(item._replace(instrument=rest), name, field, intake)
        yield track, _id_for_field(name, field) or name if field == "rate_1y" else name, field, is_adjusted
        fields.add(field)
    for role in (role for role in EVENT_ROLES if role not in fields and (not is_adjusted or role == "split")):
        columns = rest.having(role)
        if track_of_role := columns[0] if columns and all(map(is_other_payment, columns)) else rest.best((role,)):
            if not fields - set(EVENT_ROLES) or fields & ({"nav"} if role == "dividend" else {"nav", "close"}):
                yield track_of_role, name, role, False
            else:
                intake.remarks.append(
                    f"{instrument.sheet.name}: the column '{track_of_role.heading}' is not read. "
                    f"Only a fund's nav has {role}s."
                )
