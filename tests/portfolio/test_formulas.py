"""Formulas against values worked by hand, and what their parser refuses."""

import math
import re

import numpy as np
import pytest

from index_pipeline.common.arrays import take
from index_pipeline.common.models import MistakeError
from index_pipeline.formulas.evaluation import Evaluation
from index_pipeline.formulas.expressions import Reach, Source
from index_pipeline.formulas.parsing import Formulas

NAN = math.nan
# Four days of B, A and C. C has a price only on the last two.
PRICES = np.array([[100, 10, NAN], [110, 10, NAN], [99, 12, 5], [108.9, 9, 5.5]])


def on_the_last_day(text, **series):
    evaluation = Evaluation(lambda _, rows: take(PRICES, rows), 4, ["B", "A", "C"], day_by_day=False)
    return evaluation.by_member(Formulas(series).parse("weights", text), np.array([3]))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * 2 ** 2 - 50% / 2", [13.75] * 3),
        ("price / lag(price, 2) - 1", [-0.01, -0.1, NAN]),
        ("returns(price, 1)", [0.1, -0.25, 0.1]),
        ("mean(price, 2)", [103.95, 10.5, 5.25]),
        ("sum(price, 3)", [317.9, 31, NAN]),
        ("highest(price, 4) - lowest(price, 4)", [11, 3, NAN]),
        ("deviation(price, 2)", np.array([9.9, 3, 0.5]) / math.sqrt(2)),
        ("volatility(price, 2)", np.array([0.2, 0.45, NAN]) * math.sqrt(126)),
        ("correlation(price, -price, 3)", [-1, -1, NAN]),
        ("covariance(price, price, 2)", [49.005, 4.5, 0.125]),
        # The first value is the weighted mean of two days, (0.5 * 10 + 10) / 1.5. Then 11, and 10.
        ("ewma(price, 0.5, 2)", [105.8666667, 10, 5.3333333]),
        ("rank(price)", [1, 2, 3]),
        ("rank(1)", [2, 1, 3]),
        ("rank(lag(price, 3))", [1, 2, NAN]),
        ("rank(price if price < 100 else unknown)", [NAN, 1, 2]),
        ("price / total(price)", np.array([108.9, 9, 5.5]) / 123.4),
        ("count(price > 6) + median(price) + average(has(lag(price, 3)))", [11 + 2 / 3] * 3),
        ("min(price, 10, 9.5) + max(0, -price)", [9.5, 9, 5.5]),
        ("sign(price - 9) * abs(-2) + round(0.125, 2) + log(exp(1)) + sqrt(4)", [5.13, 3.13, 1.13]),
        ("6 < price <= 9", [0, 1, 0]),
        # What is not known stays so, unless the other side of `and` or `or` settles the answer.
        ("lag(price, 3) > 50", [1, 0, NAN]),
        ("not lag(price, 3) > 50", [0, 1, NAN]),
        ("has(lag(price, 3)) and lag(price, 3) > 50", [1, 0, 0]),
        ("price < 6 or lag(price, 3) > 50", [1, 0, 1]),
        ("1 if lag(price, 3) > 50 else 2", [1, 2, NAN]),
        ("lag(price, 3) ** 0", [1, 1, NAN]),
        ("portfolio_volatility(2 * (price > 100), 2)", [0.4 * math.sqrt(126)] * 3),
    ],
)
def test_values(text, expected):
    assert on_the_last_day(text) == pytest.approx(expected, nan_ok=True)


def test_a_series_may_use_one_that_is_defined_after_it():
    assert on_the_last_day("twice", twice="2 * gain", gain="price - lag(price, 1)") == pytest.approx([19.8, -6, 1])


def test_the_inputs_and_the_warm_up_follow_from_the_text():
    formula = Formulas({"calm": "volatility(price, 63)"}).parse("weights", "mean(lag(calm, 2), 5) * lag('6E'.close, 1)")
    assert formula.reads == {Source("price"): Reach(2, 69), Source("close", "6E"): Reach(1, 1)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + prise", 'at character 5, "prise": unknown name prise. Did you mean price?'),
        (
            "1 / volatilty(price, 63)",
            "at character 5, " + '"volatilty(price, 63)": unknown function volatilty. Did you',
        ),
        ("lag(price, -1)", 'at character 12, "-1)": a formula cannot read the future'),
        ("lag(price, 1 - 2)", "must be a whole number from 0 to 2600"),
        ("mean(price, 2601)", "must be a whole number from 1 to 2600"),
        ("lag(lag(lag(price, 2600), 2600), 1)", "further than the limit of 5,200 days"),
        ("mean(price)", "write it as mean(x, days)"),
        ("price ^ 2", "Write a power as x ** 2"),
        ("price[-1]", "lag(x, 1)"),
        ("price = 1", "Write a comparison as =="),
        ("(price", "was never closed"),
        ("VIX", "as VIX.close"),
        ("VIX.clos", "Did you mean close?"),
        ("target", "is not decided yet"),
        ("5j", "this is no number"),
        ("1e999", "too large"),
        ("price \N{MINUS SIGN} 1", "at character 7"),
        ("__import__('os').system('true')", "a formula cannot have this"),
        ("price.__class__", "only an id, in capital letters"),
        ("[x for x in price]", "a formula cannot have this"),
        ("(lambda: 1)()", "a formula cannot have this"),
        ("'text'", "this is no number"),
        ("1" + " + 1" * 600, "limit of 2,000 characters"),
        ("-" * 100 + "1", "nested 60 deep"),
        ("-" * 1900 + "1", "nested"),
    ],
)
def test_a_mistake_is_shown_with_its_place(text, message):
    with pytest.raises(MistakeError, match=re.escape(message)) as refused:
        Formulas({}).parse("weights", text)
    assert refused.value.key == "weights"


def test_series_cannot_go_round_in_a_circle_or_grow_without_limit():
    with pytest.raises(MistakeError, match="a uses b uses a"):
        Formulas({"a": "b + 1", "b": "lag(a, 1)"})
    with pytest.raises(MistakeError, match="limit of 1,000 parts"):
        Formulas({"s0": "price"} | {f"s{k + 1}": f"s{k} + s{k}" for k in range(40)})
