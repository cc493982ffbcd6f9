"""The columns of a result CSV, shared by its writer and its reader."""

import math
import re

from sedan_cli.numbers import Number
from sedan_cli.scenes.noise import NOISE_PARAMETERS
from sedan_cli.scenes.scene import KEYS, MAIN_KEYS

FORMAT_VERSION = 1
COUNTS = ("trials", "correct", "under", "over", "failed")
FURTHER_KEYS = (*NOISE_PARAMETERS, *(name for name in KEYS if name not in MAIN_KEYS))
# A plot runs along the longest of these, or the first of the longest.
NUMERIC_KEYS = tuple(
    name for name in (*MAIN_KEYS[::-1], *FURTHER_KEYS) if name not in KEYS or isinstance(KEYS[name].takes, Number)
)
# Programs may read released columns by position, so a new key goes after them.
_RELEASED = (
    "estimator,noise,balance,sensors,snapshots,sources,snr_db,trials,correct,under,over,failed,pcd,pcd_low,pcd_high,"
    "scenario,estimator_label,estimator_options,gamma,impulse_index,background,beta,nu,angles_deg,source_snr_db,signal,"
    "correlation,array,spacing,array_rows,positions,gain_error_db,phase_error_deg,format_version,mean_count,"
    "max_count"
)
COLUMNS = tuple(dict.fromkeys([*_RELEASED.split(","), *FURTHER_KEYS]))
_Z_95 = 1.959963984540054
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def wilson(correct: int, trials: int) -> tuple[float, float]:
    """Wilson's 95% interval for a proportion."""
    centre = (correct + _Z_95**2 / 2) / (trials + _Z_95**2)
    half = _Z_95 * math.sqrt(correct * (trials - correct) / trials + _Z_95**2 / 4) / (trials + _Z_95**2)
    return (centre - half if correct else 0.0), (centre + half if correct < trials else 1.0)


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
