"""Every estimator by name."""

from collections.abc import Iterable

from sedan_cli.estimators import custom
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.methods import auto, criteria, gaps, random_matrix, sedan, shift_invariance
from sedan_cli.names import fold, resolve

DEFAULT_METHOD = "auto"
_METHODS = [
    auto.AUTO,
    sedan.SEDAN,
    sedan.SEDAN_THRESHOLD,
    shift_invariance.ISSM,
    criteria.NBIC,
    gaps.ADLLS,
    criteria.AIC,
    criteria.MDL,
    criteria.LS_MDL,
    random_matrix.RMT,
    gaps.SORTE,
    gaps.RATIO,
    shift_invariance.ESTER,
]
BUILT_IN = {method.name: method for method in _METHODS}


def find_method(name: str, plugins: Iterable[Method] = ()) -> Method:
    """A built-in estimator, one of ``plugins``, or an installed package's. A package is imported only if named."""
    loaded = BUILT_IN | {method.name: method for method in plugins}
    for known, method in loaded.items():
        if fold(known) == fold(name):
            return method
    return custom.load_installed(resolve(name, [*loaded, *custom.installed_names()], "estimator"))
