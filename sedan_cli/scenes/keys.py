"""How a scene key is declared. The config reader, the CSV's columns and the plots' labels follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sedan_cli.base.numbers import Number


@dataclass(frozen=True)
class Words:
    """One of some names."""

    known: tuple[str, ...]
    aliases: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class PerSource:
    """A number for each source."""

    number: Number


class Positions:
    """A point for each sensor."""


class NoiseChoice:
    """A noise model, with its parameters."""


@dataclass(frozen=True)
class Key:
    takes: Number | Words | PerSource | Positions | NoiseChoice
    axis: str = ""  # the title of a plot's axis
    phrase: str = ""  # how a caption gives a value; the default is made of the axis title
    aliases: tuple[str, ...] = ()
    replaces: tuple[str, ...] = ()  # the keys that this one leaves without meaning
    may_be_random: bool = False  # as in {random: [low, high]}
