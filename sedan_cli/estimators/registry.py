"""Every estimator by name."""

from collections.abc import Iterable

from sedan_cli.estimators import custom
from sedan_cli.estimators.method import Caution, Method, Option
from sedan_cli.estimators.methods import angles, auto, criteria, gaps, random_matrix, shift_invariance
from sedan_cli.estimators.spectra.robust import COVARIANCES
from sedan_cli.names import fold, resolve

DEFAULT_METHOD = "auto"

_EXACT = Option(bool, False, "use every pair of snapshots, also above 2,000 snapshots")
_FALSE_ALARM = Option(float, 0.005, "chance of finding a source in white noise", low=1e-9, high=0.25)
_WHITE = "white Gaussian noise"
_LINE = "a uniform line array; at least one source"


def _below(size: int, fault: str) -> Caution:
    return Caution(lambda m, n: min(m, n) < size, f"{fault} with fewer than {size} sensors or snapshots")


_SQUARE = Caution(lambda m, n: abs(m - n) <= 4, "overcount with about as many snapshots as sensors")
_SMALL_SQUARE = Caution(lambda m, n: abs(m - n) <= 4 and m < 16, f"{_SQUARE.fault}, on a small array")
_SHORT = Caution(lambda m, n: n < m, "overcount with fewer snapshots than sensors")

_METHODS = [
    Method(
        "auto",
        auto.auto,
        "Auto",
        "noise whose eigenvalues fall smoothly; nothing of the geometry",
        "this project's own, measured on scenes that it was not developed on",
        needs="covariance",
        caution=_below(4, "miss all but strong sources"),
    ),
    Method(
        "sedan",
        angles.sedan,
        "SEDAN",
        "at least one source; sources of comparable power; any steady noise",
        "Algorithm 1 of arXiv 2409.06563, checked against a literal form and the published table",
        {"covariance": Option(str, "sample", "the estimate that gives the eigenvectors", COVARIANCES), "exact": _EXACT},
        needs="snapshots",
        min_size=3,
        answers_zero=False,
        caution=_below(8, "fail"),
    ),
    Method(
        "sedan-threshold",
        angles.sedan_threshold,
        "SEDAN threshold",
        "spatially white noise",
        "the rule that opens section III of the SEDAN paper, with our own threshold and reference variance",
        {"false_alarm": _FALSE_ALARM, "exact": _EXACT},
        needs="snapshots",
        min_size=3,
        takes_smoothing=False,
    ),
    Method(
        "issm",
        shift_invariance.issm,
        "ISSM",
        _LINE,
        "Wax and Adler 2022, from the abstract and a third party's code; near most published cells",
        {"normalise": Option(bool, False, "divide the metric by k")},
        needs="covariance",
        min_size=3,
        answers_zero=False,
        line_array=True,
    ),
    Method(
        "nbic",
        criteria.nbic,
        "NBIC",
        "white Gaussian noise, complex data",
        "rebuilt from a third party's code, not checked against its paper; far from most published cells",
        reconstruction=True,
        caution=_SHORT,
    ),
    Method(
        "adlls",
        gaps.adlls,
        "ADLLS",
        "from 1 to K/2 sources",
        "rebuilt from its name and a related abstract; matches the published cells at N = 80, not at N = 40",
        min_size=4,
        answers_zero=False,
        reconstruction=True,
    ),
    Method("aic", criteria.aic, "AIC", _WHITE, "Wax and Kailath 1985, extended to N < M", caution=_SQUARE),
    Method("mdl", criteria.mdl, "MDL", _WHITE, "Wax and Kailath 1985, extended to N < M", caution=_SMALL_SQUARE),
    Method("ls-mdl", criteria.ls_mdl, "LS-MDL", _WHITE, "Huang and So 2013"),
    Method("rmt", random_matrix.rmt, "RMT", _WHITE, "Kritchman and Nadler 2009", {"false_alarm": _FALSE_ALARM}),
    Method(
        "sorte",
        gaps.sorte,
        "SORTE",
        "from 1 to K − 3 sources; a flat noise floor",
        "the usual formula",
        needs="covariance",
        min_size=4,
        answers_zero=False,
    ),
    Method(
        "ratio",
        gaps.ratio,
        "Eigenvalue ratio",
        "from 1 to 3K/4 sources of comparable power",
        "a rule of thumb",
        needs="covariance",
        answers_zero=False,
    ),
    Method(
        "ester",
        shift_invariance.ester,
        "ESTER",
        _LINE,
        "the usual formula",
        needs="covariance",
        min_size=3,
        answers_zero=False,
        line_array=True,
    ),
]
BUILT_IN = {method.name: method for method in _METHODS}


def find_method(name: str, plugins: Iterable[Method] = ()) -> Method:
    """A built-in estimator, one of ``plugins``, or an installed package's. A package is imported only if named."""
    loaded = BUILT_IN | {method.name: method for method in plugins}
    for known, method in loaded.items():
        if fold(known) == fold(name):
            return method
    return custom.load_installed(resolve(name, [*loaded, *custom.installed_names()], "estimator"))
