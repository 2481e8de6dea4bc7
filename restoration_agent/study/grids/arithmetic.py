"""The value of a sum such as 12/sqrt(3), by MATLAB's rules. Only numbers come of it; nothing is run."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping

MOST_CHARACTERS = 200
TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|[A-Za-z]\w*|\.?[*/^]|\S", re.ASCII)
CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    **{
        name: getattr(math, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
    },
}


def evaluate(text: str, variables: Mapping[str, float]) -> float:
    """Raises ValueError, with what is wrong as the end of a sentence."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"is longer than the limit of {MOST_CHARACTERS} characters")
    reader = _Reader(text, {**CONSTANTS, **variables})
    try:
        value = reader.sum()
        reader.expect("")
    except (ArithmeticError, RecursionError):
        raise ValueError("has no finite value") from None
    return value


class _Reader:
    def __init__(self, text: str, names: Mapping[str, float]) -> None:
        tokens = (token.lstrip(".") if token[-1] in "*/^" else token for token in TOKEN.findall(text))
        self.tokens, self.names = [*tokens, ""][::-1], names

    def take(self, *options: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in options else None

    def expect(self, token: str) -> None:
        if self.take(token) is None:
            raise ValueError("is neither a number nor plain arithmetic")

    def sum(self) -> float:
        value = self.product()
        while sign := self.take("+", "-"):
            value += self.product() * (1 if sign == "+" else -1)
        return value

    def product(self) -> float:
        value = self.signed(self.power)
        while operator := self.take("*", "/"):
            other = self.signed(self.power)
            value = value * other if operator == "*" else value / other
        return value

    def signed(self, operand: Callable[[], float]) -> float:
        if sign := self.take("+", "-"):
            return self.signed(operand) * (1 if sign == "+" else -1)
        return operand()

    def power(self) -> float:
        value = self.atom()
        while self.take("^"):
            value = _real(math.pow, value, self.signed(self.atom))
        return value

    def atom(self) -> float:
        token = self.tokens[-1]
        if token in self.names:
            return self.names[self.tokens.pop()]
        if re.match(r"\.?[0-9]", token):
            return float(re.sub("[dD]", "e", self.tokens.pop()))
        function = FUNCTIONS[self.tokens.pop()] if token in FUNCTIONS else float
        self.expect("(")
        value = self.sum()
        self.expect(")")
        return _real(function, value)


def _real(function: Callable[..., float], *arguments: float) -> float:
    try:
        return function(*arguments)
    except ValueError:
        raise ValueError("has no real value") from None
