"""The rules that a release has corrected. A refusal after an upgrade names those that may be its cause.

docs/how-to/upgrading.md has the same list, with what an operator must do.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.marketdata.dividends import CAPITAL_GAINS, RETURN_OF_CAPITAL, payment_type
from index_pipeline.marketdata.markets import Market
from index_pipeline.rulebooks.needs import observed_fields, priced_markets


class CorrectedRule(NamedTuple):
    release: tuple[int, int]
    text: str
    concerns: Callable[[Candidate], bool]


def _markets(candidate: Candidate) -> list[Market]:
    rules, prices = candidate.rules, candidate.aligned.data.prices
    return [
        market
        for one in rules.versions
        for name, market in one.known_markets.items()
        if name in priced_markets(one) and name in prices
    ]


def _reads(candidate: Candidate, field: str) -> list[str]:
    """Return the ids of the inputs whose `field` a candidate's rulebook reads."""
    return [name for name, read in observed_fields(candidate.rules) if read == field]


def _differs_from_built_in(candidate: Candidate, key: str) -> list[str]:
    """Return the components whose value for `key` differs from the one that an earlier release had built in."""
    components = (item for version in candidate.rules.versions for item in version.components.items())
    return [
        name for name, part in components if key in part.once_built_in and getattr(part, key) != part.once_built_in[key]
    ]


def _has_finer_navs(candidate: Candidate) -> bool:
    navs = (
        candidate.aligned.data.fund_values(name).values for name in _differs_from_built_in(candidate, "nav_decimals")
    )
    return any((values.round(3) != values).any() for values in navs)


def _has_untaxed_payments(candidate: Candidate) -> bool:
    paid = (
        key for name in _differs_from_built_in(candidate, "untaxed") for key in candidate.aligned.data.dividends(name)
    )
    return any(payment_type(kind) in (RETURN_OF_CAPITAL, CAPITAL_GAINS) for _, kind in paid)


CORRECTED_RULES = (
    CorrectedRule(
        (1, 2), "an ETF's NAV is rounded only if it has `nav_decimals`; 3 gives the earlier levels", _has_finer_navs
    ),
    CorrectedRule(
        (1, 2),
        "a cash fund's dividends are reinvested; `reinvests = false` gives the earlier levels",
        lambda c: any(map(c.aligned.data.dividends, _differs_from_built_in(c, "reinvests"))),
    ),
    CorrectedRule(
        (1, 2), "a return of capital bears no tax; `untaxed = []` gives the earlier levels", _has_untaxed_payments
    ),
    CorrectedRule(
        (1, 2),
        "a split of any size counts only if the values step, and earlier dividends follow adjusted NAVs",
        lambda c: any(len(c.aligned.data.series(name, "split")) for name in _reads(c, "split")),
    ),
    CorrectedRule(
        (1, 2),
        "the first notice day of Canada's bond future (CN) is one business day later, and two from June 2024",
        lambda c: any(market.expiry == "canada_bond" for market in _markets(c)),
    ),
    CorrectedRule(
        (1, 2),
        "Canada's equity future (PT) trades on the bond market's holidays",
        lambda c: any((market.calendar, market.asset_class) == ("MX", "EQ") for market in _markets(c)),
    ),
    CorrectedRule(
        (1, 2),
        "whole years in a holidays table replace the built-in ones, however few days they share",
        lambda c: any("replace the built-in ones" in remark for remark in c.aligned.data.calendars.remarks),
    ),
)


def corrected_since(code_version: str, candidate: Candidate) -> list[str]:
    """Name the rules that concern a candidate, and that have been corrected since a version of the code."""
    then = tuple(map(int, re.findall(r"[0-9]+", code_version)[:2]))
    rules = (rule for rule in CORRECTED_RULES if rule.release > then and rule.concerns(candidate))
    return [
        f"release {rule.release[0]}.{rule.release[1]} corrects a rule: {rule.text} (see Upgrading in the manual)"
        for rule in rules
    ]
