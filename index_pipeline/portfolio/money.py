"""What a portfolio earns on its cash and pays in fees."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import Days, Floats, days_between, lagged
from index_pipeline.common.models import Charge, Id, MistakeError, Model, Positive, Rate, Spread
from index_pipeline.engine.history import BASE_LEVEL
from index_pipeline.portfolio.keys import BY_FORM, ONE, TABLE

Basis = Literal[360, 365]


class Cash(Model):
    """The interest on a portfolio's cash, at the overnight rate of the day before.

    The part of the level that is not invested earns interest, and anything invested beyond the level pays interest.
    """

    rate: Rate
    basis: Basis = 360
    spread: Spread = 0.0
    # Debt pays this in place of `spread`.
    borrowing_spread: Spread | None = None
    # Members that take no cash, besides futures and excess return components.
    unfunded: list[Id] = Field(default_factory=list)

    def returns(self, rate: Floats, days: Days, spread: float) -> Floats:
        """Return what a deposit at the rate plus a spread gains from the day before to each day."""
        returns: Floats = (lagged(rate) + spread) * days_between(days) / self.basis
        return returns


class RunningFee(Model):
    """A yearly fee, given as a `rate` on the level of the day before or as a number of index `points`."""

    rate: Charge = 0.0
    points: Annotated[float, Field(ge=0)] = 0.0
    # The points are those of an index that stands here on its first day.
    start_level: Positive = BASE_LEVEL
    basis: Basis = 365

    def points_due(self, days: Days, rescaling: tuple[int, float]) -> Floats:
        """Return each day's fee in index points, converted to the scale of a history that starts at 100.

        `rescaling` is the row of a dated change, and the factor by which the history is scaled after that row.
        """
        last_day, factor = rescaling
        due: Floats = self.points * BASE_LEVEL / self.start_level * days_between(days) / self.basis
        return np.where(np.arange(len(days)) > last_day, due / factor, due)

    @model_validator(mode="after")
    def _leaves_something(self) -> Self:
        if self.points > 0.2 * self.start_level:
            raise MistakeError("points", f"they are over 20% of {self.start_level:g}. Give the index's `start_level`.")
        return self


Fee = Annotated[Annotated[Charge, ONE] | Annotated[RunningFee, TABLE], BY_FORM]
