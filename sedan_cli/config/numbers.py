"""Numbers and ranges as people type them. Decimal arithmetic makes steps of 0.1 land on clean values."""

import re
from dataclasses import dataclass
from decimal import Decimal

from sedan_cli.config.yaml_tree import Node
from sedan_cli.errors import InputError
from sedan_cli.files import plain
from sedan_cli.result_format import cell_text

MAX_SCENARIOS = 100_000
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
DECIBELS = "db"
DEGREES = "°|º|degrees|deg"


@dataclass(frozen=True)
class Number:
    """What one numeric key accepts."""

    low: float
    high: float
    whole: bool = False
    unit: str = ""

    def one(self, node: Node) -> float:
        return self._checked(self._decimal(node.scalar()))

    def several(self, node: Node, key: str) -> list[float]:
        """A value, a range, or a list of either."""
        values: list[float] = []
        for item in node.each():
            with item.blamed(key):
                for start, step, length in self._ranges(item):
                    if len(values) + length > MAX_SCENARIOS:
                        raise InputError(f"more values than the limit of {MAX_SCENARIOS:,}; use a coarser step")
                    values += [self._checked(start + index * step) for index in range(length)]
        return values

    def _ranges(self, node: Node) -> list[tuple[Decimal, Decimal, int]]:
        if node.pairs is not None:
            parts = node.mapping(("start", "stop", "step"), "range key", {"from": "start", "to": "stop", "end": "stop"})
            if "start" not in parts or "stop" not in parts:
                raise InputError("a range needs both start and stop")
            return [self._range([parts[name].scalar() for name in ("start", "step", "stop") if name in parts])]
        text = re.sub(r"\s*:\s*", ":", self._without_unit(node.scalar()))
        # Levels and angles may be a MATLAB vector. Elsewhere a space could as well be a thousands separator.
        return [self._range(word.split(":")) for word in (text.split() if self.unit and text else [text])]

    def _range(self, parts: list[str]) -> tuple[Decimal, Decimal, int]:
        if len(parts) > 3:
            raise InputError(f"{':'.join(parts)!r} is not a range; write start:stop or start:step:stop")
        start, stop = self._decimal(parts[0]), self._decimal(parts[-1])
        step = self._decimal(parts[1]) if len(parts) == 3 else Decimal(1)
        if step == 0 or (stop - start) * step < 0:
            raise InputError(f"the range from {start} to {stop} in steps of {step} is empty; it is start:step:stop")
        if len(parts) == 3 and start != stop and abs(step) > abs(stop - start):
            raise InputError(f"a step of {step} overshoots the range from {start} to {stop}; it is start:step:stop")
        return start, step, int((stop - start) / step) + 1

    def _without_unit(self, text: str) -> str:
        text = plain(text).strip()
        return re.sub(rf"(?i)(?<=[\d.])\s*({self.unit})", "", text) if self.unit else text

    def _decimal(self, typed: str) -> Decimal:
        text = self._without_unit(typed)
        if self.whole and re.fullmatch(r"[1-9]\d{0,2}([., ']\d{3})+", text):
            raise InputError(f"{typed!r} is ambiguous; write it without a thousands separator")
        if len(text) > 60 or not _NUMBER.fullmatch(text):
            hint = "; write decimals with a point, and several values in [brackets]" if "," in text else ""
            raise InputError(f"{typed[:60]!r} is not a number{hint}")
        return Decimal(text)

    def _checked(self, value: Decimal) -> float:
        if value < Decimal(str(self.low)):
            raise InputError(f"must be at least {cell_text(self.low)}, not {value}")
        if value > Decimal(str(self.high)):
            raise InputError(f"{value} is past the limit of {cell_text(self.high)}")
        if self.whole and value != value.to_integral_value():
            raise InputError(f"must be a whole number, not {value}")
        return int(value) if self.whole else float(value) + 0.0
