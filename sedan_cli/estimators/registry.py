"""Every estimator by name."""

from collections.abc import Iterable

from sedan_cli.base.text import fold, resolve
from sedan_cli.estimators import custom
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.methods import (
    bayesian,
    coarray,
    criteria,
    gaps,
    random_matrix,
    sedan,
    shift_invariance,
    sphericity,
    thresholds,
)
from sedan_cli.estimators.methods.auto.rule import AUTO
from sedan_cli.estimators.methods.paths.rule import PATHS

DEFAULT_METHOD = "auto"
_RESERVED = [
    AUTO,
    sedan.SEDAN,
    sedan.SEDAN_THRESHOLD,
    shift_invariance.ISSM,
    bayesian.NBIC,
    gaps.ADLLS,
    criteria.AIC,
    criteria.MDL,
    criteria.LS_MDL,
    random_matrix.RMT,
    gaps.SORTE,
    gaps.RATIO,
    shift_invariance.ESTER,
]
# A user's estimator may have had one of these names before we did, and then it goes first.
_LATER = [
    gaps.GROWTH_RATIO,
    thresholds.DYSON,
    thresholds.SCREENOT,
    thresholds.GDE,
    bayesian.MINKA,
    criteria.NE,
    coarray.COARRAY,
    PATHS,
    thresholds.SSM,
    sphericity.SHRINKAGE,
]
BUILT_IN = {method.name: method for method in (*_RESERVED, *_LATER)}
RESERVED_NAMES = {fold(method.name): method.name for method in _RESERVED}


def find_method(name: str, plugins: Iterable[Method] = ()) -> Method:
    """Find a built-in estimator, one of ``plugins``, or an installed package's. A package is imported only if named."""
    spelling = fold(name)
    if spelling in RESERVED_NAMES:
        return BUILT_IN[RESERVED_NAMES[spelling]]
    loaded = {method.name: method for method in plugins}
    own = [known for known in (*loaded, *custom.installed_names()) if fold(known) == spelling]
    if not own:
        return BUILT_IN[resolve(name, [*BUILT_IN, *loaded, *custom.installed_names()], "estimator")]
    found = name if name in own else own[0]
    return loaded.get(found) or custom.load_installed(found)
