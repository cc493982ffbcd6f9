"""Configs that are valid and probably not what was meant, and names that are nearly right."""

import pytest

from sedan_cli import InputError
from sedan_cli.base.text import resolve
from sedan_cli.config.loading import load_from_python
from sedan_cli.config.warnings import config_warnings
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.scenes.scene import KEYS

BASE = {"sensors": 8, "snapshots": 50, "sources": 3, "snr_db": 0, "angles_deg": {"random": [-90, 90]}}
ALONG_Y = [[0, y / 2] for y in range(8)]
NAMES = [*KEYS, *(name for name in BUILT_IN if name != "ssm"), "trials", "max_sources"]


def warnings_of(changes):
    return " ".join(config_warnings(load_from_python(BASE | changes, (), ())))


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"angles_deg": [0, 60, 120]}, "cannot tell 120° from its mirror image, 60°. Angles run from broadside"),
        ({"angles_deg": {"random": [30, 150]}}, "cannot tell 150° from its mirror image, 30°"),
        ({"angles_deg": [0, 20, -100], "array": "nested"}, "-100° from its mirror image, -80°"),
        ({"angles_deg": [-30, 10, 30], "positions": ALONG_Y}, "mirror image"),
        ({"angles_deg": [-30, 0, 30], "spacing": 1}, "-30° and 30° have the same steering vector"),
        ({"correlation": [1, 1, 0]}, "use groups"),
        ({"correlation": [0.9, 0.5, 0]}, "use groups"),
        ({"snr_db": [10, 10, 0]}, "use source_snr_db"),
        ({"sources": {"random": [0, 3]}, "min_sources": 1}, "has min_sources 1, and some of these scenes have 0"),
    ],
)
def test_a_trap_is_named(changes, words):
    assert words in warnings_of(changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"angles_deg": [0, 60, 120], "array": "circular"},
        {"angles_deg": [-20, 90, 330]},
        {"angles_deg": [30, 90, 150], "positions": ALONG_Y},
        {"correlation": [0, 0.5, 0.9]},
        {"snr_db": [20, 10, 0, -10]},
        {"snr_db": ["0:10", "10:5:30"]},
    ],
)
def test_what_is_no_trap(changes):
    assert not warnings_of(changes)


@pytest.mark.parametrize(
    "typed, meant",
    [
        *[
            ("mld", "mdl"),
            ("snapshot", "snapshots"),
            ("noize", "noise"),
            ("trails", "trials"),
            ("corelation", "correlation"),
        ],
        *[("phase_error", "phase_error_deg"), ("elevation_deg", None), ("real", None), ("ssm", None), ("bic", None)],
        ("min_sources", None),
    ],
)
def test_only_near_spellings_are_suggested(typed, meant):
    with pytest.raises(InputError) as caught:
        resolve(typed, NAMES, "name")
    assert f"did you mean '{meant}'" in str(caught.value) if meant else "did you mean" not in str(caught.value)
