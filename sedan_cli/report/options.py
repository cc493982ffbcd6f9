"""The flags of ``sedan plot``, which are also the keywords of `plot`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from sedan_cli.base.errors import InputError
from sedan_cli.base.keywords import number, one_of, path, several, switch, text
from sedan_cli.report.metrics import METRICS

FORMATS = ("png", "pdf", "svg", "eps")


def _formats(value: Any) -> tuple[str, ...]:
    kinds = [one_of(FORMATS, "format")(kind) for part in several(text)(value) or () for kind in part.split(",")]
    if not kinds:
        raise InputError(f"give at least one of {', '.join(FORMATS)}")
    return tuple(dict.fromkeys(kinds))


def _renamings(value: Any) -> Mapping[str, str] | tuple[str, ...] | None:
    """Texts such as OLD=NEW can be split only when the labels are known."""
    if isinstance(value, Mapping):
        return {text(old): text(new) for old, new in value.items()}
    return several(text)(value)


@dataclass(frozen=True)
class PlotOptions:
    out: Annotated[Path | None, path] = None
    metric: Annotated[str | None, one_of(METRICS, "metric")] = None
    x: Annotated[str | None, text] = None
    only: Annotated[tuple[str, ...] | None, several(text)] = None
    rename: Annotated[Mapping[str, str] | tuple[str, ...] | None, _renamings] = None
    width: Annotated[float | None, number(2, 40)] = None
    no_title: Annotated[bool, switch] = False
    no_bands: Annotated[bool, switch] = False
    log_y: Annotated[bool, switch] = False
    math: Annotated[bool, switch] = False
    format: Annotated[tuple[str, ...], _formats] = ("png", "pdf")
