"""Checking whether values can be those of the product that their name suggests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import as_days
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.tables import FUTURES_PRICES, OBSERVATIONS, PERCENT_FIELDS, Table

# The factors by which prices may lie below and above a market's usual range, which is only its past.
_RANGE_FACTORS = {"CO": (3.0, 3.0), "EQ": (2.0, 3.0), "FI": (1.4, 1.3), "FX": (1.5, 1.5)}
# A larger relative gap from the inbox's prices means another product: on the same days, and within two weeks of them.
_MAX_SAME_DAY_GAP = 0.03
_MAX_NEARBY_GAP = {"CO": 0.5, "EQ": 0.3, "FI": 0.12, "FX": 0.15}
_NEARBY = pd.Timedelta(days=14)
_ENOUGH_DAYS = 3
# A relative gap below this confirms the product.
_CONFIRMING_GAP = 0.001
# Rates that differ by more percentage points than this are another series.
_MAX_RATE_GAP = 0.3


def in_range(market: Market, typical: float) -> bool:
    """Return whether a typical price is plausible for a market. Crude oil may be negative, as it once was."""
    if not market.usual_low or not market.usual_high or (typical < 0 and market.id == "CL"):
        return True
    below, above = _RANGE_FACTORS[market.asset_class]
    return market.usual_low / below <= typical <= market.usual_high * above


def vendor_scale(market: Market, typical: float) -> float:
    """Return the factor that converts a vendor's prices to our unit, as from cents to dollars.

    It is 1 if the typical price is plausible as it is, or if none of the market's known factors makes it so.
    """
    fitting = (scale for scale in market.vendor_scales if in_range(market, typical * scale))
    return 1.0 if in_range(market, typical) else next(fitting, 1.0)


def _gap(new: pd.Series, old: pd.Series) -> float:
    """Return the median relative difference between two series of prices, over the rows where both are positive."""
    both = (new > 0) & (old > 0)
    return float(np.expm1(np.median(np.abs(np.log(new[both] / old[both]))))) if both.any() else 0.0


class Inbox:
    """The rows that are already in the inbox, for comparing new values with."""

    def __init__(self, parts: Sequence[Rows]) -> None:
        self.parts = parts
        self._found: dict[tuple[str, ...], pd.DataFrame] = {}

    def _rows(self, table: Table, **key: str) -> pd.DataFrame:
        if (name := (table.name, *key.values())) not in self._found:
            frames = (part.frame for part in self.parts if part.table is table)
            found = table.concat(
                [f[np.all([f[column] == text for column, text in key.items()], axis=0)] for f in frames]
            )
            self._found[name] = found.astype(dict.fromkeys(found.select_dtypes("category"), "str")).sort_values("date")
        return self._found[name]

    def series(self, name: str, field: str) -> Series:
        rows = self._rows(OBSERVATIONS, id=name, field=field).drop_duplicates("date")
        return Series(as_days(rows["date"]), rows["value"].to_numpy())

    def _same_days(self, market: Market, new: pd.DataFrame) -> pd.DataFrame:
        old = self._rows(FUTURES_PRICES, market=market.id)
        return new.astype({"contract": "str"}).merge(old, on=["date", "contract"])

    def confirms(self, market: Market, new: pd.DataFrame) -> bool:
        """Return whether the inbox has almost the same prices for the same contracts and days."""
        same = self._same_days(market, new)
        return len(same) > 0 and _gap(same["settle_x"], same["settle_y"]) < _CONFIRMING_GAP

    def against_prices(self, market: Market, new: pd.DataFrame) -> str:
        """Describe how the inbox contradicts these futures prices, or return "" if it does not.

        Medians are compared, so one wrong price on either side does not count.
        """
        same = self._same_days(market, new)
        old = self._rows(FUTURES_PRICES, market=market.id)
        if same["date"].nunique() >= _ENOUGH_DAYS:
            gap = _gap(same["settle_x"], same["settle_y"])
            if gap > _MAX_SAME_DAY_GAP:
                return f"its prices differ by {gap:.0%} from those in the inbox, on the same days"
            return ""
        if old["date"].nunique() < _ENOUGH_DAYS:
            return ""
        usual = old.groupby("date")["settle"].median().rolling(5, min_periods=1, center=True).median().reset_index()
        near = pd.merge_asof(new.sort_values("date"), usual, on="date", direction="nearest", tolerance=_NEARBY)
        gap = _gap(near["settle_x"], near["settle_y"])
        if gap > _MAX_NEARBY_GAP[market.asset_class]:
            return f"its prices differ by {gap:.0%} from those in the inbox, on the days around them"
        return ""

    def scale_to_agree(self, name: str, field: str, new: pd.DataFrame) -> float | None:
        """Return the factor, 0.01 or 100, that makes new observations match the inbox's on common days, or None."""
        same = new.merge(self._rows(OBSERVATIONS, id=name, field=field), on="date")
        is_positive = ((same["value_x"] > 0) & (same["value_y"] > 0)).any()
        fitting = (scale for scale in (0.01, 100.0) if _gap(same["value_x"] * scale, same["value_y"]) < _CONFIRMING_GAP)
        return next(fitting, None) if is_positive else None

    def against_values(self, name: str, field: str, new: pd.DataFrame) -> str:
        """Describe how the inbox contradicts these observations, or return "" if it does not.

        Adjusted values are not compared, because they change with every dividend.
        """
        same = new.merge(self._rows(OBSERVATIONS, id=name, field=field), on="date")
        same = same[(same["adjusted_x"] == "") & (same["adjusted_y"] == "")]
        if len(same) < _ENOUGH_DAYS or field.startswith("points"):
            return ""
        if field in PERCENT_FIELDS:
            differs = (same["value_x"] - same["value_y"]).abs().median() > _MAX_RATE_GAP
        else:
            differs = _gap(same["value_x"], same["value_y"]) > _MAX_SAME_DAY_GAP
        return "its values are far from those in the inbox, on the same days" if differs else ""
