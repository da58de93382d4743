"""The arithmetic by which a run file derives a column. Formulas are parsed, never executed."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.convert import between
from jaxdapm.data.frames.rates import check_total_returns
from jaxdapm.data.frames.transforms import lag
from jaxdapm.data.labels.names import find_column, looks_risk_free
from jaxdapm.errors import InputError, suggest

_LONGEST = 500
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# Each takes a series and then constants.
_FUNCTIONS: dict[str, Any] = {
    "log": lambda x: np.log(x),
    "exp": lambda x: np.exp(x),
    "lag": lambda x, periods=1: lag(x, periods),
    "diff": lambda x, periods=1: x - lag(x, periods),
    "demean": lambda x, start=None, end=None: x - between(x, start, end).mean(),
}


def _is_rate(node: ast.expr, value: pd.Series) -> bool:
    return isinstance(node, ast.Name) and looks_risk_free(value.name)


class Formula:
    """Numbers, columns, + - * / **, and log, exp, lag, diff and demean.

    A column whose name is not one word goes in backticks: `` log(1 + `Mkt-RF` / 100) ``.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self._quoted: dict[str, str] = {}
        if len(text) > _LONGEST:
            raise InputError(f"A formula has over {_LONGEST} characters. Derive it in steps.")
        # Every name is set aside, so that a column may be called `yield` or `return`.
        plain = re.sub(r"""('[^']*'|"[^"]*")|`([^`]+)`|(?<![\w.])([^\W\d]\w*)""", self._stow, text)
        plain = " ".join(plain.split()).replace("−", "-").replace("–", "-")
        try:
            self._tree = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise self._refusal("it is not well formed") from error

    def _stow(self, match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        key = f"_{len(self._quoted)}"
        self._quoted[key] = match[2] or match[3]
        return key

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"Cannot use the formula {self.text!r}: {reason}. A formula takes numbers, columns (in "
            f"backticks unless one word), + - * / ** and {', '.join(_FUNCTIONS)}."
        )

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the formula reads."""
        nodes = list(ast.walk(self._tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = (node for node in nodes if isinstance(node, ast.Name) and node not in called)
        return [self._quoted.get(node.id, node.id) for node in names]

    def __call__(self, frame: pd.DataFrame) -> pd.Series:
        """The formula's value at each date of `frame`; missing where a column is."""
        with np.errstate(all="ignore"):
            return self._value(self._tree, frame)

    def _value(self, node: ast.expr, frame: pd.DataFrame) -> pd.Series:
        match node:
            case ast.Constant(value=int() | float() as number):
                if not np.isfinite(value := float(str(number))):
                    raise self._refusal("a number in it is too large")
                return pd.Series(value, index=frame.index)
            case ast.Name(id=key):
                where = frame.attrs.get("source", "the data")
                return frame[find_column(self._quoted.get(key, key), frame.columns, where)]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._value(operand, frame))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                first, second = self._value(left, frame), self._value(right, frame)
                if isinstance(sign, ast.Sub) and _is_rate(right, second) and first.name:
                    check_total_returns(first.to_frame())
                result = _OPERATORS[type(sign)](first, second).rename(None)
                return self._defined(result, first.notna() & second.notna())
            case ast.Call(func=ast.Name(id=key), args=[argument, *rest], keywords=[]):
                return self._call(self._quoted[key], self._value(argument, frame), rest)
        raise self._refusal("part of it is not allowed")

    def _call(self, name: str, series: pd.Series, rest: list[ast.expr]) -> pd.Series:
        if name not in _FUNCTIONS:
            raise InputError(f"There is no function {name!r}. {suggest(name, _FUNCTIONS)}")
        constants = [node.value for node in rest if isinstance(node, ast.Constant)]
        if len(constants) < len(rest) or len(rest) >= _FUNCTIONS[name].__code__.co_argcount:
            raise self._refusal(
                f"{name} has the wrong arguments; write lag(x, 2) or demean(x, '1952Q1', '2010Q2')"
            )
        result = _FUNCTIONS[name](series, *constants)
        return self._defined(result, series.notna()) if name in ("log", "exp") else result

    def _defined(self, result: pd.Series, given: pd.Series) -> pd.Series:
        undefined = given & ~np.isfinite(result)
        if undefined.any():
            raise InputError(
                f"The formula {self.text!r} has no finite value at {undefined.idxmax()}: it takes "
                "the logarithm of a number that is not positive, divides by zero or overflows."
            )
        return result.where(given)
