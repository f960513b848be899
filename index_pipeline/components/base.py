"""The base class of all kinds of component, and the interfaces through which a component reads market data."""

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
        """Return the quote of a market's roll index, as a stand-in for a component that has no data.

        The index rolls by `rule`. Without a rule, it is the market's local roll index.
        """


class Intraday(Protocol):
    """The intraday quotes of one day, as a component reads them. Arrays have one entry for each moment."""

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
    """The base class of every kind of component. Methods are given `name`, the component's id in the rulebook."""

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
        """Whether the component's whole value is exposed to its currency, and not only its profit."""
        return False

    @property
    def is_funded(self) -> bool:
        """Whether a position in the component is paid for in cash. A position in an excess return index is not."""
        return True

    @property
    def is_hedged(self) -> bool:
        """Whether the component is hedged into the rulebook's currency with one-month forwards."""
        return False

    @property
    def currency_advice(self) -> str:
        """The advice to give if a node in another currency converts only this component's profit.

        It is empty if such a conversion is surely intended, and then no warning is given.
        """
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
        """Raise a MistakeError if the component names a market or a domicile that the rulebook lacks.

        `key` is the component's place in the rulebook, for the message.
        """

    def observed(self, name: str) -> dict[str, tuple[str, ...]]:
        """Return the observation fields that the component may read, by id, with the main field first.

        Overnight rates and FX rates are not included.
        """
        return {}

    def data_id(self, name: str, data: MarketData) -> str:
        """Return the id under which the market data have the component's values."""
        return name

    def needs(self, name: str, data: MarketData) -> Iterator[Need]:
        """Yield the inputs that the component cannot do without, apart from FX rates."""
        raise NotImplementedError

    def days_with_a_value(self, name: str, inputs: Inputs) -> Bools | None:
        """Return the days on which the component could start, or None if it starts independently of others.

        Components that return days, such as ETFs, all start on the first day that suits each of them.
        """
        return None

    def quote(self, name: str, inputs: Inputs) -> Quote:
        raise NotImplementedError

    def unused(self, name: str, data: MarketData) -> Iterator[Unused]:
        """Yield the component's delivered observations that its rules do not use, each with the reason."""
        yield from ()

    def why_not_read(self, name: str, data: MarketData, value: tuple[str, str, Day]) -> str:
        """Return why the component would ignore a price that the committee decides, or "" if it would use it.

        `value` is the id, field and day of that price. The text continues a sentence that has just named the id.
        """
        return ""

    def intraday_growth(self, name: str, quote: Quote, moments: Intraday) -> Floats:
        """Return the component's growth factor from the last close to each moment of the day, before any hedge."""
        raise NotImplementedError
