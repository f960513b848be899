"""Applying --scale, and checking before import that a series is in the expected unit throughout."""

import re
from collections.abc import Sequence

import numpy as np

from index_pipeline.common.arrays import Days, Floats, Ints
from index_pipeline.common.errors import DataError
from index_pipeline.common.rounding import rescaled
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.mapping import ANY, key_of
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.vendors.evidence import in_range
from index_pipeline.ingest.vendors.intake import Intake, Values
from index_pipeline.marketdata.markets import Market

_DATED = re.compile(r"(?:(.+) )?([0-9]{4}-[01][0-9]-[0-3][0-9])")
_32NDS = "If these are 32nds, write them as 110'165 or 110-165. A scale would give wrong prices."
# A step is a change of unit if its logarithm to base ten is this near to 2, 3 or a higher whole number.
_NEAR_A_POWER = 0.1
# No fund's price in pounds is this high, or hardly any.
_LOOKS_LIKE_PENCE = 100


def told_scales(dates: Days, names: Sequence[str], intake: Intake) -> Floats | None:
    """Return the factor that --scale gives a series on each date, or None if --scale does not apply to the series.

    `names` are the names by which the user may refer to the series.
    """
    whole = intake.told("scale", *names, ANY)
    own = ("", *map(key_of, names))
    keys = (found for key in intake.mapping.keyed("scale") if (found := _DATED.fullmatch(key)))
    dated = sorted((key[2], key[0]) for key in keys if (key[1] or "") in own)
    if not whole and not dated:
        return None
    scales = np.full(len(dates), float(whole or 1))
    for day, key in dated:
        scales[dates.astype(str) >= day] = float(intake.told("scale", key))
    return scales


def multiplied(numbers: Floats, scales: Floats | None) -> Floats:
    """Multiply the numbers by their factors, without the noise that 425.22 * 0.01 has in floating point."""
    numbers = numbers.copy()
    for scale in () if scales is None else np.unique(scales).tolist():
        numbers[scales == scale] = rescaled(numbers[scales == scale], scale)
    return numbers


def scaled(values: Values, scales: Floats | None) -> Values:
    return values._replace(values=multiplied(values.values, scales))


def in_one_unit(
    sheet: Sheet, name: str, values: Values, contracts: Ints, market: Market | None, intake: Intake
) -> Values:
    """Return prices in a single unit, correcting or refusing a change of unit such as from dollars to cents.

    If only one of the two units fits the market's usual range, the prices in the other are converted. Otherwise the
    file is refused, with a suggested --scale from the date of each change.
    """
    order = np.lexsort((values.dates, contracts))
    dates, numbers = values.dates[order], values.values[order]
    with np.errstate(divide="ignore", invalid="ignore"):
        decades = np.log10(numbers[1:] / numbers[:-1])
        powers = np.round(decades)
        is_step = (np.abs(powers) >= 2) & (np.abs(decades - powers) < _NEAR_A_POWER) & (np.diff(contracts[order]) == 0)
    if not is_step.any():
        return values
    rows = np.flatnonzero(is_step) + 1
    row = rows[dates[rows].argmin()]
    before, after = numbers[row - 1 : row + 1].tolist()
    what = f"{sheet.place(values.lines[order][row])}: {name} goes from {before:g} to {after:g} on {dates[row]}"
    if market and not market.in_32nds and in_range(market, before) != in_range(market, after):
        factor = 10.0 ** float(powers[row - 1] if in_range(market, after) else -powers[row - 1])
        is_off = np.array([not in_range(market, price) and in_range(market, price * factor) for price in values.values])
        intake.remarks.append(
            f"{what}. {is_off.sum():,} prices are multiplied by {factor:g} to give {market.quote_unit}."
        )
        return scaled(values, np.where(is_off, factor, 1.0))
    steps = dict(sorted(zip(dates[rows].astype(str).tolist(), powers[rows - 1].tolist(), strict=True)))
    keys, to_first = [name, *(f"{name} {day}" for day in steps)], 10.0 ** -np.cumsum([0, *steps.values()])
    cures = [
        Cure(
            f"the unit of {usual:g} is right",
            {"scale": [f"{k}={s:g}" for k, s in zip(keys, scales, strict=True)]},
            True,
        )
        for usual, scales in ((after, to_first / to_first[1]), (before, to_first))
    ]
    advice = "" if market else " If it is a split, add a column of splits."
    if market and market.in_32nds:
        raise DataError(f"{what}. {_32NDS}")
    raise UnclearError(f"{what}, so its unit changes within the file. Give a --scale from that date.{advice}", *cures)


def require_usual_range(sheet: Sheet, market: Market, typical: float) -> None:
    """Refuse prices far outside the usual range of the market that the user named. A --scale skips this check."""
    if in_range(market, typical):
        return
    # Only these are ever quoted in cents. For others, a scale would make another product fit.
    may_be_cents = market.asset_class in ("CO", "FX") and in_range(market, typical / 100)
    raise UnclearError(
        f"{sheet.name}: the prices are around {typical:g}, and those of {market.id} from {market.usual_low:g} to "
        f"{market.usual_high:g} {market.quote_unit}. It may be another product, or another column. "
        + (_32NDS if market.in_32nds and typical > 1000 else "If they are right, name their scale, which may be 1."),
        *([Cure("they are in cents", {"scale": [f"{market.id}=0.01"]}, is_guess=True)] if may_be_cents else []),
    )


def require_pounds(sheet: Sheet, name: str, symbol: str, values: Values) -> None:
    """Refuse a fund's London prices that look like pence, where the rulebook has pounds and the file no currency."""
    typical = float(np.median(values.values))
    if typical >= _LOOKS_LIKE_PENCE and re.search(r"\.L(?![A-Z])| LN(?![A-Z])", f"{symbol} {sheet.file}".upper()):
        raise UnclearError(
            f"{sheet.name}: {name} is around {typical:g}, and London quotes most funds in pence. Its rulebook has it "
            "in pounds. Say which these are with --scale.",
            Cure("they are pounds", {"scale": [f"{name}=1"]}, is_guess=True),
            Cure("they are pence", {"scale": [f"{name}=0.01"]}),
        )
