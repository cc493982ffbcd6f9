"""What every registered estimator must do."""

import numpy as np
import pytest

from sedan_cli import InputError, estimate, estimate_covariance
from sedan_cli.base.positions import Layout
from sedan_cli.estimators.deciding import decide
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.decomposition import decompose
from tests.helpers import matrix

VARIANTS = [
    *((name, {}) for name in BUILT_IN),
    ("sedan", {"covariance": "sign"}),
    ("sedan", {"covariance": "tyler"}),
    ("issm", {"normalise": True}),
    ("nbic", {"spectrum": "singular"}),
    ("mdl", {"smoothing": 3, "forward_backward": True}),
]
READ_THE_ORDER = ["auto", "paths"]
SHAPES = [(64, 40), (24, 24), (16, 200), (8, 8500)]


@pytest.fixture(params=VARIANTS, ids=lambda variant: "-".join(map(str, [variant[0], *variant[1].values()])))
def variant(request):
    return request.param


@pytest.fixture
def count(variant):
    name, options = variant
    return lambda x, **more: estimate(x, name, **options, **more).count


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("real", [False, True])
def test_invariance(count, variant, shape, real):
    x = matrix(*shape, 3, -2.0)
    x = x.real if real else x
    shuffled = x[:, np.random.default_rng(0).permutation(shape[1])]
    same = [x * 1e-150, x * 1e150, x * 1e-305, x * 1e305, x * np.exp(0.7j), np.asfortranarray(x)]
    if variant[0] not in READ_THE_ORDER:
        same.append(shuffled)
    assert [count(other) for other in same] == [count(x)] * len(same)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_noise_free_data_give_their_rank(count, shape, dtype):
    for rank in (1, 2, 3):
        steering = np.exp(1j * np.outer(np.arange(shape[0]), [0.3, -1.1, 2.0][:rank]))
        assert count((steering @ matrix(8, shape[1], 0)[:rank]).astype(dtype)) == rank


def test_zeros_give_zero(count):
    assert count(np.zeros((12, 30))) == count(np.zeros((30, 12), complex)) == 0


@pytest.mark.parametrize("shape", [(64, 40), (16, 200)])
@pytest.mark.parametrize("digits", [15, 5])
def test_a_removed_mean_still_gives_the_sources(count, shape, digits):
    counts = []
    for trial in range(9):
        x = matrix(*shape, trial=trial, angles_deg=(-40, 5, 35))
        counts.append(count((x - x.mean(axis=1, keepdims=True)).round(digits)))
    assert counts.count(3) >= 6  # AIC overcounts now and then on any data


@pytest.mark.parametrize("name", [name for name, method in BUILT_IN.items() if not method.geometry])
def test_a_common_reference_or_dead_channels_still_give_the_sources(name):
    x = matrix(16, 200, angles_deg=(-40, 12, 35))
    assert estimate(x - x.mean(axis=0), name).count == 3
    assert estimate(np.vstack([x, np.zeros((20, 200))]), name).count == 3


def test_all_zero_snapshots_are_ignored(count):
    x = matrix()
    assert count(np.insert(x, [0, 5, 5], 0, axis=1)) == count(x)


def test_the_input_is_not_modified(count):
    x = matrix()
    x.flags.writeable = False
    assert count(x) == count(x.tolist()) == 3


def test_integers_do_not_overflow(count):
    x = (matrix().real * 1000).astype(np.int16)
    assert count(x) == count(x.astype(float))


def test_the_cap_holds(count):
    assert count(matrix(16, 100, 5), max_sources=2) <= 2


@pytest.mark.parametrize("value, word", [(np.nan, "NaN"), (np.inf, "infinity"), (complex(0, -np.inf), "infinity")])
def test_non_finite_data_are_refused_by_position(count, value, word):
    x = matrix()
    x[2, 5] = value
    with pytest.raises(InputError, match=rf"{word} at index \[2, 5\]"):
        count(x)


@pytest.mark.parametrize(
    "x, words",
    [
        (np.ones(9), "vector"),
        (np.ones((3, 3, 3)), "3-dimensional"),
        (np.ones((1, 9)), "too small"),
        (np.ones((9, 1)), "too small"),
        (np.ones((0, 0)), "too small"),
        ([["a", "b"], ["c", "d"]], "numbers"),
        ([[1, 2], [3]], "differ in length"),
        (np.ma.masked_equal(np.eye(5), 1), "masked"),
    ],
)
def test_what_is_no_matrix_is_refused(count, x, words):
    with pytest.raises(ValueError, match=words):
        count(x)


@pytest.mark.parametrize("method", BUILT_IN.values(), ids=BUILT_IN)
def test_every_small_size_gives_a_count_or_says_too_small(method):
    for sensors in range(2, 7):
        for snapshots in range(2, 7):
            for x in matrix(sensors, snapshots, 1), matrix(sensors, snapshots, 1).real:
                if min(x.shape) < method.min_size:
                    with pytest.raises(InputError, match="too small"):
                        estimate(x, method.name)
                else:
                    result = estimate(x, method.name)
                    assert 0 <= result.count < (sensors if method.geometry in ("grid", "any") else min(x.shape))
                    assert np.isfinite(result.scores).all()


def test_tied_eigenvalues_give_a_count(count):
    assert 0 <= count(np.hstack([np.eye(8), np.eye(8)])) < 8


@pytest.mark.parametrize("method", BUILT_IN.values(), ids=BUILT_IN)
@pytest.mark.parametrize("shape", [(16, 100), (32, 20)])
def test_a_covariance_gives_the_same_count_or_says_what_is_missing(method, shape):
    x = matrix(*shape)
    covariance = x @ x.conj().T
    if method.needs == "snapshots":
        with pytest.raises(InputError, match="needs the snapshots"):
            estimate_covariance(covariance, method.name, snapshots=shape[1])
        return
    assert estimate_covariance(covariance, method.name, snapshots=shape[1]).count == estimate(x, method.name).count
    if method.needs == "snapshot count":
        with pytest.raises(InputError, match="number of snapshots"):
            estimate_covariance(covariance, method.name)
    else:
        assert estimate_covariance(covariance, method.name).count == estimate(x, method.name).count


@pytest.mark.parametrize("name, options", VARIANTS, ids=str)
@pytest.mark.parametrize("shape", [(24, 13), (9, 9), (6, 50), (30, 70)])
@pytest.mark.parametrize("cap", [None, 3])
def test_the_stated_range_is_the_one_searched(name, options, shape, cap):
    method = BUILT_IN[name]
    settings = method.settings(options | {"max_sources": cap})
    searched = decide(decompose(matrix(*shape)), method, settings).largest
    assert method.largest_count(Layout.line(shape[0]), shape[1], settings) == searched
