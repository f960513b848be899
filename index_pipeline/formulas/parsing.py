"""Parsing a formula's text into a tree. Python's parser reads it, and only the syntax listed here is accepted."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise

from index_pipeline.common.errors import suggest
from index_pipeline.common.models import ID_PATTERN, MistakeError, percent_to_fraction
from index_pipeline.formulas.expressions import LEVEL, PRICE, TARGET, WEIGHT, Expression, Reach, Source
from index_pipeline.formulas.functions import CARRY, FUNCTIONS, OPERATORS, SHORTHANDS, SIGNALS, Constant, Function
from index_pipeline.marketdata.tables import FIELDS

MAX_LENGTH, MAX_SIZE, MAX_DEPTH, MAX_REACH = 2000, 1000, 60, 5200

UNKNOWN = "unknown"
NAMES = (PRICE, CARRY, LEVEL, WEIGHT, TARGET, UNKNOWN)
# The records keep a series under its name, beside these figures of their own.
_IN_THE_RECORDS = ("rounding",)
# What may follow an id and a dot.
FIELDS_OF_AN_ID = (PRICE, *(field for field in FIELDS if field not in ("dividend", "split")))
_CALLABLE = FUNCTIONS | SIGNALS | {name: function for name, (function, _) in SHORTHANDS.items()}
_ADVICE = {
    "BitXor": "Write a power as x ** 2.",
    "BitAnd": "Write `and`.",
    "BitOr": "Write `or`.",
    "Invert": "Write `not`.",
    "Mod": "A percent sign follows its number directly, as in 5%.",
    "Subscript": "Write an earlier value as lag(x, 1).",
}


class _Parser:
    """Parses the text of one formula. `named` looks up a name that is not built in, and returns None if unknown."""

    def __init__(self, key: str, text: str, named: Callable[[str], Expression | None], known: list[str]) -> None:
        self._key, self._named, self._known = key, named, known
        self._text = re.sub(r"\s", " ", text).strip()

    def _mistake(self, column: int, message: str) -> MistakeError:
        rest = self._text[column:]
        shown = rest if len(rest) <= 30 else f"{rest[:27]}..."
        place = f'at character {column + 1}, "{shown}"' if rest else "at its end"
        return MistakeError(self._key, f"{place}: {message}")

    def parse(self) -> Expression:
        if len(self._text) > MAX_LENGTH:
            raise MistakeError(self._key, f"it is longer than the limit of {MAX_LENGTH:,} characters. Split it.")
        if odd := re.search(r"[^ -~]|[#\\]", self._text):
            raise self._mistake(odd.start(), f"a formula cannot have the character {odd[0]!r}. Remove or retype it.")
        try:
            with warnings.catch_warnings(action="ignore"):
                # 5% goes to Python as the imaginary number 5j, so that every column stays where it is.
                tree = ast.parse(re.sub(r"(?<=[0-9.])%", "j", self._text), mode="eval")
            return self._expression(tree.body)
        except SyntaxError as error:
            advice = " Write a comparison as ==." if re.search(r"[^<>=!]=[^=]", self._text) else ""
            column = error.offset - 1 if error.offset else len(self._text)
            raise self._mistake(column, f"{error.msg.partition('.')[0]}.{advice}") from None
        except (RecursionError, MemoryError):
            raise MistakeError(self._key, f"it is nested deeper than the limit of {MAX_DEPTH}. Simplify it.") from None

    def _expression(self, node: ast.expr) -> Expression:
        found = self._read(node)
        if found.size > MAX_SIZE or found.depth > MAX_DEPTH:
            limits = f"{MAX_SIZE:,} parts, nested {MAX_DEPTH} deep"
            raise self._mistake(
                node.col_offset, f"with the series that it uses, it is over the limit of {limits}. Simplify it."
            )
        if any(reach.farthest > MAX_REACH for reach in found.reads.values()):
            raise self._mistake(
                node.col_offset,
                f"it looks back further than the limit of {MAX_REACH:,} days. Shorten its windows or lags.",
            )
        return found

    def _read(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant():
                return Expression(number=self._number(node))
            case ast.Name(id=name):
                return self._name(node, name)
            case ast.Attribute():
                return Expression(source=self._of_an_id(node))
            case ast.UnaryOp(op=operator, operand=operand):
                return self._operation(node, operator, self._expression(operand))
            case ast.BinOp(left=left, op=operator, right=right):
                return self._operation(node, operator, self._expression(left), self._expression(right))
            case ast.BoolOp(op=operator, values=values):
                return reduce(lambda *two: self._operation(node, operator, *two), map(self._expression, values))
            case ast.Compare(left=left, ops=operators, comparators=others):
                sides = pairwise(map(self._expression, [left, *others]))
                each = (self._operation(node, operator, *two) for operator, two in zip(operators, sides, strict=True))
                return reduce(lambda *two: self._operation(node, ast.And(), *two), each)
            case ast.IfExp(test=condition, body=if_true, orelse=if_false):
                return self._operation(node, node, *map(self._expression, (condition, if_true, if_false)))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(node, name)
        raise self._not_allowed(node, node)

    def _not_allowed(self, node: ast.expr, what: ast.AST) -> MistakeError:
        advice = _ADVICE.get(type(what).__name__, "Use only numbers, names, arithmetic, conditions and functions.")
        return self._mistake(node.col_offset, f"a formula cannot have this. {advice}")

    def _operation(self, node: ast.expr, operator: ast.AST, *operands: Expression) -> Expression:
        if (name := type(operator).__name__) not in OPERATORS:
            raise self._not_allowed(node, operator)
        return Expression(function=name, operands=operands)

    def _number(self, node: ast.Constant) -> float:
        written = self._text[node.col_offset : node.end_col_offset]
        if not re.fullmatch(r"[0-9.]+([eE][+-]?[0-9]+)?%?", written):
            raise self._mistake(node.col_offset, "this is no number. Write one as 0.05 or 5%.")
        if not math.isfinite(number := float(percent_to_fraction(written))):
            raise self._mistake(node.col_offset, "the number is too large.")
        return number

    def _name(self, node: ast.expr, name: str) -> Expression:
        if found := self._named(name):
            return found
        if name in NAMES:
            return Expression(number=math.nan) if name == UNKNOWN else Expression(source=Source(name))
        if name in _CALLABLE:
            raise self._mistake(node.col_offset, f"{name} is a function. Write {_CALLABLE[name].usage(name)}.")
        if re.fullmatch(ID_PATTERN, name):
            raise self._mistake(node.col_offset, f"say what to read of {name}, as {name}.close or {name}.{PRICE}.")
        hint = suggest(name, [*self._known, *NAMES])
        raise self._mistake(node.col_offset, f"unknown name {name}.{hint} Define it as series.{name}.")

    def _of_an_id(self, node: ast.Attribute) -> Source:
        """Parse a reference to a field of one id, such as `VIX.close`.

        An id that Python would not take as a name is written in quotes, as in `'6E'.price`.
        """
        owner = self._text[node.value.col_offset : node.value.end_col_offset].strip("'\"")
        if not re.fullmatch(ID_PATTERN, owner):
            raise self._mistake(node.col_offset, "only an id, in capital letters, can stand before a dot.")
        if node.attr not in FIELDS_OF_AN_ID:
            hint = suggest(node.attr, FIELDS_OF_AN_ID)
            raise self._mistake(node.col_offset, f"unknown field {node.attr}.{hint} Use {', '.join(FIELDS_OF_AN_ID)}.")
        return Source(node.attr, of=owner)

    def _call(self, node: ast.Call, name: str) -> Expression:
        if name not in _CALLABLE:
            hint = suggest(name, _CALLABLE) or f" There are {', '.join(sorted(_CALLABLE))}."
            raise self._mistake(node.col_offset, f"unknown function {name}.{hint}")
        function = _CALLABLE[name]
        count = len(node.args) - len(function.constants)
        if count < len(function.operands) or (count > len(function.operands) and not function.takes_more_operands):
            raise self._mistake(node.col_offset, f"write it as {function.usage(name)}.")
        operands = tuple(map(self._expression, node.args[:count]))
        constants = tuple(map(self._constant, node.args[count:], function.constants))
        if name in SIGNALS:
            return Expression(source=Source(name, window=int(constants[0])))
        if name in SHORTHANDS:
            given = dict(zip(function.operands, operands, strict=True)) | {"days": Expression(number=constants[0])}
            return _Parser(self._key, SHORTHANDS[name][1], given.get, []).parse()
        if name == "portfolio_volatility":
            # As an operand, the members' volatilities bring the prices and their window into what is read.
            operands += (_Parser(self._key, f"volatility({PRICE}, {constants[0]})", lambda _: None, []).parse(),)
        reach = _reach(name, function, constants)
        if reach and any(Source(TARGET) in operand.reads for operand in operands):
            raise self._mistake(node.col_offset, f"`{TARGET}` has no past. Use `{WEIGHT}` for earlier days.")
        return Expression(function=name, operands=operands, constants=constants, reach=reach or Reach(0, 0))

    def _constant(self, node: ast.expr, wanted: Constant) -> float:
        found = self._expression(node)
        if found.function == "USub" and wanted.name == "days":
            raise self._mistake(
                node.col_offset, "a formula cannot read the future. Give the days as a positive number."
            )
        number = found.number
        if number is None or not wanted.least <= number <= wanted.most or (wanted.is_whole and number % 1):
            what = "a whole number" if wanted.is_whole else "a number"
            raise self._mistake(
                node.col_offset, f"`{wanted.name}` must be {what} from {wanted.least} to {wanted.most}."
            )
        return int(number) if wanted.is_whole else number


def _reach(name: str, function: Function, constants: tuple[float, ...]) -> Reach | None:
    """Return how many days back a function reads its operands, or None if it has no window or lag.

    For `ewma`, these are the days that it needs for its first value.
    """
    if name == "lag":
        return Reach(int(constants[0]), int(constants[0]))
    return Reach(0, int(constants[-1]) - 1) if function.over == "window" or name == "ewma" else None


class Formulas:
    """Parses the formulas of one node, which may use the node's named series.

    A faulty formula raises a MistakeError that names its key and the place in its text.
    """

    def __init__(self, series: Mapping[str, str]) -> None:
        self._texts = series
        self._parsed: dict[str, Expression] = {}
        self._being_parsed: list[str] = []
        for name in series:
            if name in (*NAMES, *_IN_THE_RECORDS):
                raise MistakeError(f"series.{name}", f"`{name}` is built in. Choose another name.")
        self.series = {name: self._series(name) for name in series}

    def _series(self, name: str) -> Expression:
        if name in self._being_parsed:
            circle = " uses ".join([*self._being_parsed[self._being_parsed.index(name) :], name])
            raise MistakeError(f"series.{name}", f"a circle, {circle}. A series cannot use itself.")
        if name not in self._parsed:
            self._being_parsed.append(name)
            self._parsed[name] = self.parse(f"series.{name}", self._texts[name])
            self._being_parsed.pop()
        return self._parsed[name]

    def parse(self, key: str, text: str, *, may_read_target: bool = False) -> Expression:
        found = _Parser(
            key, text, lambda name: self._series(name) if name in self._texts else None, [*self._texts]
        ).parse()
        if Source(TARGET) in found.reads and not may_read_target:
            raise MistakeError(
                key, f"`{TARGET}` is not decided yet. Only `exposure` and the conditions of `rebalance` read it."
            )
        return found
