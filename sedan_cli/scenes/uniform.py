"""A number that is drawn anew each trial."""

from dataclasses import dataclass

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import cell_text


@dataclass(frozen=True)
class Uniform:
    """Both ends are included."""

    low: float
    high: float

    @classmethod
    def between(cls, low: float, high: float) -> "Uniform | float":
        """A span of no width is a plain number, and so the same scene as that number."""
        if low > high:
            raise InputError(f"{cls(low, high)} is empty; the span is [low, high]")
        return low if low == high else cls(low, high)

    def __str__(self) -> str:
        return f"random {cell_text((self.low, self.high))}"
