"""What an index can hold besides the built-in futures markets."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from index_pipeline.common.errors import suggest
from index_pipeline.common.models import Charge, Currency, Id, MistakeError, Model, Positive, Rate, Spread, added
from index_pipeline.futures.rule import RollRule
from index_pipeline.marketdata.expiry import RULES
from index_pipeline.marketdata.markets import MONTH_CODES


class OwnMarket(Model):
    name: str = ""
    asset_class: Literal["CO", "EQ", "FI", "FX"]
    currency: Currency
    calendar: Id
    months: Annotated[str, StringConstraints(pattern=f"^[{MONTH_CODES}]+$")]
    tick_size: Positive
    cost_ticks: Annotated[float, Field(ge=0)]
    quote_unit: str = ""
    carry_id: str = ""
    point_value: Positive | None = None
    expiry: str | None = None

    @model_validator(mode="after")
    def _known_rule(self) -> Self:
        if self.expiry is not None and self.expiry not in RULES:
            raise MistakeError("expiry", f"no such rule.{suggest(self.expiry, RULES)} Use {', '.join(RULES)}.")
        return self


class _Component(Model):
    currency: Currency
    asset_class: str = "Other"
    cost: Charge = 0.0
    # The days on which a value is due. Without one, every calculation day.
    calendar: Id | None = None

    @property
    def bears_currency_risk(self) -> bool:
        """Whether its whole value moves with its currency, and not only its profit."""
        return False


class IndexComponent(_Component):
    """The `close` of an id."""

    kind: Literal["index"]
    stand_in: RollRule | Id | None = None
    # True for one that is paid for, as an equity index is, and false for an excess return.
    funded: bool | None = None
    # Another id, which serves if the data have nothing under its own.
    also: Id | None = added(None)

    @property
    def bears_currency_risk(self) -> bool:
        return bool(self.funded)

    @property
    def stand_in_market(self) -> str | None:
        return self.stand_in.market if isinstance(self.stand_in, RollRule) else self.stand_in


class ExcessReturn(_Component):
    """A funded index, less the overnight rate."""

    kind: Literal["excess_return"]
    rate: Rate
    funding_spread: Spread = 0.0


class Etf(_Component):
    """NAVs with dividends reinvested net of withholding tax."""

    kind: Literal["etf"]
    inception: date | None = None
    proxy: Id | None = None
    expense: Charge = 0.0
    domicile: str | None = None
    hedged: bool = False

    @property
    def bears_currency_risk(self) -> bool:
        return not self.hedged


class CashEtf(_Component):
    """A money-market fund: its NAV, and until then the overnight rate less its expenses."""

    kind: Literal["cash_etf"]
    rate: Rate
    inception: date | None = None
    expense: Charge = 0.0

    @property
    def bears_currency_risk(self) -> bool:
        return True


class CompoundedRate(_Component):
    """A deposit at an overnight rate, renewed on every Calculation Day."""

    kind: Literal["compounded_rate"]
    rate: Rate
    basis: Literal[360, 365] = 360

    @property
    def bears_currency_risk(self) -> bool:
        return True


Component = IndexComponent | ExcessReturn | Etf | CashEtf | CompoundedRate
