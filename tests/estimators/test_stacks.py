"""A trial's matrix and count do not depend on the stack that it falls in."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sedan_cli import InputError, estimate
from sedan_cli.estimators.custom import method_of
from sedan_cli.estimators.deciding import FAILED, count_each
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.decomposition import decompose_stack
from sedan_cli.scenes.drawing import draw_matrices, draw_matrix
from sedan_cli.scenes.noise import NOISE_MODELS, Noise
from sedan_cli.scenes.scene import Scene
from tests.estimators.test_conformance import VARIANTS
from tests.helpers import matrix

KINDS = {
    "ordinary": lambda x: x,
    "all zero": np.zeros_like,
    "rank one": lambda x: np.outer(x[:, 0], x[0]),
    "rank two": lambda x: x[:, :2] @ x[:2],
    "rank three": lambda x: x[:, :3] @ x[:3],
    "mean removed": lambda x: x - x.mean(axis=1, keepdims=True),
    "copied channel": lambda x: np.vstack([x[:-1], x[:1]]),
    "dead first channel": lambda x: np.vstack([0 * x[:1], x[1:]]),
    "silent snapshot": lambda x: np.hstack([x[:, 1:], 0 * x[:, :1]]),
    "real": lambda x: x.real + 0j,
    "tiny": lambda x: x * 1e-200,
    "one huge source": lambda x: x + 1e6 * np.outer(x[::-1, 0], x[0, ::-1]),
}


def counts_in_a_stack(x, method, options, with_vectors=False):
    counts = np.full(len(x), -99)
    for members, data in decompose_stack(x, with_vectors):
        counts[members] = count_each(data, method, method.settings(options))[0]
    return counts.tolist()


def count_alone(x, name, options):
    try:
        return estimate(x, name, **options).count
    except InputError:
        return FAILED


@pytest.mark.parametrize("name, options", [*VARIANTS, ("auto", {"dynamic_range_db": 3})], ids=str)
@settings(max_examples=15)
@given(
    shape=st.sampled_from([(4, 20), (5, 4), (8, 8), (12, 7), (9, 40)]),
    kinds=st.lists(st.sampled_from([*KINDS, "ordinary", "ordinary"]), min_size=2, max_size=12),
    seed=st.integers(0, 999),
    with_vectors=st.booleans(),
)
def test_a_count_does_not_depend_on_its_stack(name, options, shape, kinds, seed, with_vectors):
    kinds = ["ordinary", *kinds, "all zero", "rank two", "ordinary"]
    drawn = draw_matrices(Scene(*shape, 2, 2.0, Noise.of("student")), seed, range(len(kinds)))
    x = np.array([KINDS[kind](trial) for kind, trial in zip(kinds, drawn, strict=True)])
    alone = [count_alone(trial, name, options) for trial in x]
    assert counts_in_a_stack(x, BUILT_IN[name], options, with_vectors) == alone


@pytest.mark.first
@pytest.mark.parametrize("name", BUILT_IN)
def test_ordinary_trials_pass_through_a_method_together(name):
    sizes, method = [], BUILT_IN[name]
    spied = replace(
        method, function=lambda data, *a, **k: (sizes.append(data.trials), method.function(data, *a, **k))[1]
    )
    x = draw_matrices(Scene(6, 2100, 2, -14.0, angles_deg=(-20, 30)), 0, range(4))
    assert counts_in_a_stack(x, spied, {}) == [estimate(trial, name).count for trial in x]
    assert sizes == [4]


@pytest.mark.parametrize("is_plugin", [False, True])
def test_a_failure_spares_its_neighbours(is_plugin):
    x = np.array([matrix(trial=trial) for trial in range(5)])
    x[3, 0, 0] = 0.5

    def rule(data, max_sources, textbook):
        assert not (data.x[:, 0, 0] == 0.5).any(), "marked"
        return BUILT_IN["mdl"].function(data, max_sources, textbook)

    method = replace(BUILT_IN["mdl"], function=rule, is_plugin=is_plugin, is_batched=not is_plugin)
    ((_, data),) = decompose_stack(x, False)
    counts, failure, *_ = count_each(data, method, method.settings({}))
    assert counts.tolist() == [3, 3, 3, FAILED, 3]
    assert failure.trial == 3
    assert "marked" in failure.message


def test_eigenvectors_are_computed_only_when_read():
    x = draw_matrices(Scene(8, 30, 2, 0.0), 0, range(3))
    ((_, data),) = decompose_stack(x, False)
    for method in BUILT_IN.values():
        if not method.reads_vectors:
            count_each(data, method, method.settings({}))
            assert data.vectors is None, method.name
    seen = []
    spy = method_of(lambda one: seen.append(one) or 0)
    count_each(data, spy, spy.settings({}))
    for one, trial in zip(seen, x, strict=True):
        rebuilt = one.eigenvectors * one.eigenvalues @ one.eigenvectors.conj().T
        np.testing.assert_allclose(rebuilt, trial @ trial.conj().T / 30, atol=1e-12)


@pytest.mark.parametrize("noise", [name for name in NOISE_MODELS if name not in ("powers", "covariance")])
def test_a_matrix_does_not_depend_on_its_stack(noise):
    scene = Scene(5, 9, 3, 0.0, Noise.of(noise), signal="qpsk", correlation=0.2, gain_error_db=1)
    scene = replace(scene, bandwidth=0.1, duty=0.5, echoes=2, noisy_channel_db=3, iq_image_db=9, channel_gain_db=1)
    np.testing.assert_array_equal(
        draw_matrices(scene, 3, [7, 2, 4]), [draw_matrix(scene, 3, trial) for trial in (7, 2, 4)]
    )
