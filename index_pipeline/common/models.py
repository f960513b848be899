"""The base of every TOML model, and the value types that they share."""

import json
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, ValidationInfo, model_validator


def percent_to_fraction(value: Any) -> Any:
    """Convert a text such as '7%' to exactly the float 0.07. Any other value is returned unchanged."""
    if isinstance(value, str) and value.endswith("%"):
        try:
            return float(Decimal(value[:-1]) / 100)
        except InvalidOperation:
            pass
    return value


ID_PATTERN = r"^[A-Z0-9][A-Z0-9_.]{0,79}$"

Fraction = Annotated[float, BeforeValidator(percent_to_fraction)]
Positive = Annotated[Fraction, Field(gt=0)]
Share = Annotated[Fraction, Field(ge=0, le=1)]
# The upper limits catch 5 written for 5%.
Volatility = Annotated[Fraction, Field(gt=0, lt=1)]
Charge = Annotated[Fraction, Field(ge=0, le=0.2)]
Spread = Annotated[Fraction, Field(ge=-0.2, le=0.2)]
Decimals = Annotated[int, Field(ge=0, le=10)]
Window = Annotated[int, Field(ge=2, le=2600)]
Id = Annotated[str, StringConstraints(pattern=ID_PATTERN)]
Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z]{3}$")]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


def added(default: Any, until_then: Any = ...) -> Any:
    """Declare a TOML key that was added after release 1.0, without changing the hash of rules stored before.

    The key is left out of the serialised model while it has the value that matches the earlier releases' behaviour.
    That value is `until_then` if given, and otherwise `default`.
    """
    left_out = default if until_then is ... else until_then
    return Field(default=default, exclude_if=lambda value: value == left_out)


class Model(BaseModel):
    """An immutable TOML table that refuses unknown keys, wrong types, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class MistakeError(ValueError):
    """A mistake that a model's own validation finds, with the key that it concerns."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class OvernightRate(Model):
    """An overnight rate, and optionally others that are used `before` its first date or `after` its last.

    The spread is added to those other rates. If there are none, it is added to the rate itself.
    """

    id: Id
    before: Id | None = None
    after: Id | None = None
    spread: Spread = 0.0
    # The calendar of the days on which the rate is published.
    calendar: Id | None = added(None)
    # Whether it is published only on the first of those days in each week.
    weekly: bool = added(False)
    # The last day of the rate itself. Without one, `after` takes over where its values end.
    until: date | None = added(None)

    @model_validator(mode="after")
    def _has_a_successor(self) -> Self:
        if self.until and not self.after:
            raise MistakeError("until", "name the rate that follows it, with `after`.")
        return self

    @property
    def ids(self) -> list[str]:
        return [name for name in (self.id, self.before, self.after) if name]

    @property
    def name(self) -> str:
        return " or ".join(self.ids)


def _as_rate(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, str):
        return {"id": given}
    # Stored rules have dates as text, which a strict model takes only from JSON.
    return OvernightRate.model_validate_json(json.dumps(given)) if info.mode == "json" else given


Rate = Annotated[OvernightRate, BeforeValidator(_as_rate)]
