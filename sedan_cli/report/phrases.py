"""A scene's values in the field's words, for titles, captions and tables."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sedan_cli.base.text import cell_text
from sedan_cli.report.labels import AXIS_TITLES
from sedan_cli.report.results import variables
from sedan_cli.scenes.keys import Words
from sedan_cli.scenes.noise import NOISE_MODELS
from sedan_cli.scenes.scene import KEYS

_UNITS = {"°": "°", "dB": " dB", "wavelengths": " λ"}
_SYMBOLS = {"sensors": "M", "snapshots": "N", "sources": "r", "snr_db": "SNR", "*": "×", "-": "−"}
_WORDS = {"qpsk": "QPSK", "gaussian": "Gaussian", "line": "uniform linear", "positions": "custom"}


def phrases(values: Mapping[str, Any], frame: pd.DataFrame | None = None) -> str:
    return ", ".join(phrase(key, value, frame) for key, value in values.items() if value != "")


def phrase(key: str, value: Any, frame: pd.DataFrame | None = None) -> str:
    text = cell_text(value)
    if key == "scenario":
        return text
    if key == "noise":
        return _noise(text)
    if key in variables(frame):
        return _equation(*_name_and_unit(variables(frame)[key]), text)
    template = KEYS[key].phrase if key in KEYS else ""
    if key in KEYS and isinstance(KEYS[key].takes, Words):
        return template.format(_WORDS.get(text, text))
    if " = {}" in template:
        name, unit = template.split(" = {}")
        return _equation(name, unit, text)
    return template.format(text) if template else _equation(*_name_of_key(key), text)


def _noise(text: str) -> str:
    """A model's name may be followed by its unusual parameters, as in "dcn beta=0.8"."""
    model, *parameters = re.split(r" (?=\w+=)", text)
    title = NOISE_MODELS[model].title if model in NOISE_MODELS else model
    pairs = (parameter.split("=", 1) for parameter in parameters)
    given = ", ".join(_equation(*_name_of_key(key), value) for key, value in pairs)
    return f"{title} ({given})" if given else title


def _name_of_key(key: str) -> tuple[str, str]:
    """From its axis title: the symbol that ends it, or else the title as it stands in a sentence."""
    name, unit = _name_and_unit(AXIS_TITLES.get(key) or key)
    if name[-2:-1] == " ":
        return name[-1], unit
    return name[0].lower() + name[1:] if name[1:2].islower() else name, unit


def _name_and_unit(title: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.+) \((.+)\)", title)
    return (found[1], _UNITS[found[2]]) if found and found[2] in _UNITS else (title, "")


def _equation(name: str, unit: str, text: str) -> str:
    """``text`` is a cell of a result: a number, a formula, a list of those, or a random span."""
    if found := re.fullmatch(r"random (\[.*\])(?: apart (.+))?", text):
        apart = f", at least {_quantity(found[2], unit)} apart" if found[2] not in (None, "0.0") else ""
        return f"random {name} in {_quantity(found[1], unit)}{apart}"
    return f"{name} = {_quantity(text, unit)}"


def _quantity(text: str, unit: str) -> str:
    if not (text.startswith("[") and text.endswith("]")):
        shown = re.sub(r"\w+|[*-]", lambda found: _SYMBOLS.get(found[0], found[0]), text)
        return f"({shown}){unit}" if unit and " " in shown else shown + unit
    # A space beside an operator lies within a formula.
    items = re.split(r"(?<![-+*/×(]) (?![+*/×)]|- )", text[1:-1])
    if unit == "°":
        return f"[{', '.join(_quantity(item, unit) for item in items)}]"
    return f"[{', '.join(_quantity(item, '') for item in items)}]{unit}"
