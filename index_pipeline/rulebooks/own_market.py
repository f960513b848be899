"""A futures market that a rulebook defines for itself."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from index_pipeline.common.errors import suggest
from index_pipeline.common.models import Currency, Id, MistakeError, Model, Positive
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
