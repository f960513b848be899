"""What every kind of component says about itself: its keys, its inputs, its value, and the rows it leaves unused."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, ClassVar, NamedTuple, Protocol

from index_pipeline.common.arrays import Bools, Day, Days, Floats
from index_pipeline.common.models import Charge, Currency, Id, Model, OvernightRate, Share
from index_pipeline.components.quote import Quote
from index_pipeline.futures.rule import RollRule
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.feeds import Feed, Sampler
from index_pipeline.marketdata.series import Series


class TaxRate(Model):
    since: date
    rate: Share


class Need(NamedTuple):
    """One input that an instrument or node needs, and whether the data have it."""

    input: str
    met: bool


class Unused(NamedTuple):
    """Delivered observations that no calculation reads. `reason` completes "Not used, because ..."."""

    id: str
    field: str
    dates: Days
    reason: str


class Inputs(Protocol):
    """The market data of one rulebook, as a component reads them."""

    data: MarketData
    sampler: Sampler
    days: Days
    month_ends: Days
    # The rulebook's currency, and its rates of tax by domicile.
    currency: str
    withholding_tax: Mapping[str, Sequence[TaxRate]]

    @property
    def common_start(self) -> int:
        """The first day on which all the components that start together have a value."""

    def feed(self, name: str, field: str, series: Series, calendar: str | None) -> Feed:
        """Sample a series that is due on the days of `calendar`, except where the committee has closed it."""

    def fixing(self, currency: str, field: str) -> Feed:
        """Sample a currency's spot or forward rate against the rulebook's currency."""

    def stand_in(self, market: str, rule: RollRule | None) -> Quote:
        """Quote a roll index that stands in for a component: by a roll rule, or else the local one."""


class Intraday(Protocol):
    """The quotes of one day, at each of its moments."""

    data: MarketData
    sampler: Sampler
    day: Day
    # The row of the last close, and the years from it to the day.
    last: int
    years: float

    def quoted(self, name: str, *fields: str) -> Floats:
        """Return the quote at each moment from the first of `fields` that has one, or NaN if none has."""

    def quoted_or_last(self, label: str, quoted: Floats, last: Floats | float) -> Floats:
        """Fill the moments without a quote with `last`, and note them under `label`."""


def rate_need(rate: OvernightRate, data: MarketData) -> Need:
    return Need(f"{rate.name} rate", any(len(data.series(name, "rate")) for name in rate.ids))


class Component(Model):
    """The base of every kind. Each method is given the component's `name`, its id in the rulebook."""

    # Keys that came after release 1.1, with the value that was built in until then. That value is left out of the
    # stored rules, so a rulebook that asks for it keeps its hash, and older stored rules keep their meaning.
    once_built_in: ClassVar[dict[str, Any]] = {}
    has_intraday_formula: ClassVar[bool] = False

    currency: Currency
    asset_class: str = "Other"
    cost: Charge = 0.0
    # The days on which a value is due. Without one, every calculation day.
    calendar: Id | None = None

    @property
    def bears_currency_risk(self) -> bool:
        """Whether its whole value moves with its currency, and not only its profit."""
        return False

    @property
    def is_funded(self) -> bool:
        """Whether a position in it is paid for in cash. One in an excess return is not."""
        return True

    @property
    def is_hedged(self) -> bool:
        """Whether its value is hedged into the rulebook's currency with one-month forwards."""
        return False

    @property
    def currency_advice(self) -> str:
        """What to tell a user whose node converts only its profit. Nothing if that is surely meant."""
        return "Hold it there directly for its risk." if self.bears_currency_risk else ""

    @property
    def rates(self) -> list[OvernightRate]:
        return []

    @property
    def stand_in_market(self) -> str | None:
        """The futures market whose roll index serves if the component has no data."""
        return None

    @property
    def stand_in_rule(self) -> RollRule | None:
        return None

    def check(self, key: str, markets: Collection[str], domiciles: Collection[str]) -> None:
        """Raise a MistakeError if it names a market or a domicile that the rulebook lacks. `key` is its own."""

    def observed(self, name: str) -> dict[str, tuple[str, ...]]:
        """Return the fields that it may read of each id, the main field first. Rates and FX are not among them."""
        return {}

    def data_id(self, name: str, data: MarketData) -> str:
        """Return the id under which the data have its values."""
        return name

    def needs(self, name: str, data: MarketData) -> Iterator[Need]:
        """Yield the inputs that it cannot do without, apart from FX rates."""
        raise NotImplementedError

    def days_with_a_value(self, name: str, inputs: Inputs) -> Bools | None:
        """Return the days on which it could start, if it is of a kind whose components start together."""
        return None

    def quote(self, name: str, inputs: Inputs) -> Quote:
        raise NotImplementedError

    def unused(self, name: str, data: MarketData) -> Iterator[Unused]:
        """Yield the rows of its `observed` fields that its rules pass over."""
        yield from ()

    def why_not_read(self, name: str, data: MarketData, value: tuple[str, str, Day]) -> str:
        """Say why it would not read a committee's price for an id, field and day that it observes, if it would not.

        The text follows the id in a sentence.
        """
        return ""

    def intraday_growth(self, name: str, quote: Quote, moments: Intraday) -> Floats:
        """Return the factor by which it has grown since the last close, before any hedge, at each moment."""
        raise NotImplementedError
