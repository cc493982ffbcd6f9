"""Count the sources in a matrix of sensor snapshots.

The names in ``__all__`` are the public interface; the submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sedan_cli.base.errors import InputError
from sedan_cli.base.version import __version__

if TYPE_CHECKING:
    from sedan_cli.estimators.api import Estimate, estimate, estimate_covariance
    from sedan_cli.estimators.custom import Observation, estimator
    from sedan_cli.estimators.methods.wideband.api import estimate_wideband
    from sedan_cli.experiment.api import run, simulate
    from sedan_cli.scenes.custom import noise_model

__all__ = [
    "Estimate",
    "InputError",
    "Observation",
    "__version__",
    "estimate",
    "estimate_covariance",
    "estimate_wideband",
    "estimator",
    "noise_model",
    "run",
    "simulate",
]
_HOMES = {
    **dict.fromkeys(["Estimate", "estimate", "estimate_covariance"], "estimators.api"),
    **dict.fromkeys(["Observation", "estimator"], "estimators.custom"),
    **dict.fromkeys(["run", "simulate"], "experiment.api"),
    "estimate_wideband": "estimators.wideband.api",
    "noise_model": "scenes.custom",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sedan --help` does not wait for NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"sedan_cli.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
