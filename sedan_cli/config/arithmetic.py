"""Plain arithmetic in scene keys, over numbers and names. It is parsed here and never run."""

import operator
import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Context
from fractions import Fraction
from typing import Any

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import plain

MAX_LENGTH = 200
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{{1,2}})?|{NAME}|\S")
_OPERATORS = ({"+": operator.add, "-": operator.sub}, {"*": operator.mul, "/": operator.truediv})
# Decimal rounds correctly. The C library's last digit differs between machines, and with it would a scene's matrices.
_FUNCTIONS = {"log10": Context.log10, "sqrt": Context.sqrt}

Values = Mapping[str, Fraction]


@dataclass(frozen=True)
class Formula:
    """A value that is known only once the names in it have theirs."""

    text: str
    names: frozenset[str]
    value: Callable[[Values], Any] = field(compare=False)

    def __str__(self) -> str:
        return self.text


def combined(build: Callable[..., Any], parts: list[Any], text: str) -> Any:
    """Apply ``build`` to the parts: now, or as a formula if any of them is one."""
    formulas = [part for part in parts if isinstance(part, Formula)]
    if not formulas:
        return build(*parts)
    names = frozenset().union(*(formula.names for formula in formulas))
    return Formula(text, names, lambda known: build(*(evaluated(part, known) for part in parts)))


def evaluated(value: Any, known: Values) -> Any:
    return value.value(known) if isinstance(value, Formula) else value


def parse(typed: str, resolve_name: Callable[[str], str]) -> Formula:
    """Parse a formula whose value is a fraction, which is exact but for the functions' 30 digits."""
    text = " ".join(plain(typed).split())
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula has at most {MAX_LENGTH} characters")
    tokens, names = deque(_TOKEN.findall(text.replace("×", "*"))), set()

    def refuse() -> InputError:
        where = f"at {tokens[0]!r}" if tokens else "at its end"
        return InputError(
            f"{text!r} is not a number or arithmetic, {where}; a formula has numbers, names, + - * /, brackets, "
            f"{' and '.join(_FUNCTIONS)}, and a list has commas"
        )

    def chain(level: int) -> Callable[[Values], Fraction]:
        if level == len(_OPERATORS):
            return operand()
        first, rest = chain(level + 1), []
        while tokens and tokens[0] in _OPERATORS[level]:
            rest.append((_OPERATORS[level][tokens.popleft()], chain(level + 1)))

        def compute(known: Values) -> Fraction:
            result = first(known)
            for apply, term in rest:
                result = apply(result, term(known))
            return result

        return compute

    def operand() -> Callable[[Values], Fraction]:
        if not tokens or not re.match(r"[-+(\w]|\.[0-9]", tokens[0]):
            raise refuse()
        token = tokens.popleft()
        if token in ("+", "-"):
            inner, sign = operand(), -1 if token == "-" else 1
            return lambda known: sign * inner(known)
        if token == "(":
            inner = chain(0)
            if not tokens or tokens[0] != ")":
                raise refuse()
            tokens.popleft()
            return inner
        if token[0] in "0123456789.":
            number = Fraction(token)
            return lambda known: number
        if tokens and tokens[0] == "(":
            if token not in _FUNCTIONS:
                raise refuse()
            argument = operand()
            return lambda known: _apply(token, argument(known))
        names.add(name := resolve_name(token))
        return lambda known: known[name]

    compute = chain(0)
    if tokens:
        raise refuse()

    def value(known: Values) -> Fraction:
        try:
            return compute(known)
        except ZeroDivisionError:
            raise InputError(f"{text} divides by zero") from None

    return Formula(text, frozenset(names), value)


def _apply(function: str, argument: Fraction) -> Fraction:
    if argument < 0 or (argument == 0 and function == "log10"):
        raise InputError(f"{function}({float(argument):g}) has no real value")
    digits = Context(prec=30)
    return Fraction(_FUNCTIONS[function](digits, digits.divide(argument.numerator, argument.denominator)))
