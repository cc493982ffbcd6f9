"""The compiled loops, each imported on first use, since numba takes a moment to load."""

from importlib import import_module
from typing import Any

_MODULES = {
    "angle_moments": "angle_kernel",
    "bhattacharyya": "angle_kernel",
    "projector_distances": "overlap_kernel",
    "shrinkage_coefficients": "shrinkage_kernel",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    globals()[name] = getattr(import_module(f"sedan_cli.estimators.methods.{_MODULES[name]}"), name)
    return globals()[name]
