"""Value types that several parts of a portfolio share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag

from index_pipeline.common.arrays import Floats
from index_pipeline.common.errors import suggest
from index_pipeline.common.models import Charge, Fraction, Id, MistakeError
from index_pipeline.marketdata.tables import MAX_WEIGHT

Weight = Annotated[Fraction, Field(ge=-MAX_WEIGHT, le=MAX_WEIGHT)]
Size = Annotated[Fraction, Field(ge=0, le=MAX_WEIGHT)]
Lag = Annotated[int, Field(ge=0, le=60)]


def _as_text(given: Any) -> Any:
    return f"{given + 0}" if isinstance(given, int | float) else given


# A number is a formula too, and true is 1.
Formula = Annotated[str, BeforeValidator(_as_text)]


def table_or_value(given: Any) -> str:
    """Tell pydantic which form a key has, so that it reports the mistakes of that form alone."""
    return "as one value" if isinstance(given, str | int | float) else "as a table"


ONE, TABLE, BY_FORM = Tag("as one value"), Tag("as a table"), Discriminator(table_or_value)

# One number for all members, or a table by member.
WeightByMember = Annotated[Annotated[Weight, ONE] | Annotated[dict[Id, Weight], TABLE], BY_FORM]
SizeByMember = Annotated[Annotated[Size, ONE] | Annotated[dict[Id, Size], TABLE], BY_FORM]
ChargeByMember = Annotated[Annotated[Charge, ONE] | Annotated[dict[Id, Charge], TABLE], BY_FORM]


def by_member(given: float | Mapping[str, float] | None, members: Sequence[str], otherwise: float) -> Floats:
    """Return an array with a number for each member, from a single number or a table by member.

    A member for which no number is given gets `otherwise`.
    """
    if isinstance(given, Mapping):
        return np.array([given.get(name, otherwise) for name in members], dtype=float)
    return np.full(len(members), otherwise if given is None else given, dtype=float)


def require_members(key: str, given: object, members: Sequence[str]) -> None:
    """Raise a MistakeError if a list or a table names anything but members."""
    for name in given if isinstance(given, list | dict) else ():
        if name not in members:
            raise MistakeError(key, f"{name} is no member.{suggest(name, members)} Add it to `members`, or remove it.")
