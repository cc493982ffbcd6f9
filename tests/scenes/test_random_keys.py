"""A number of sources and an SNR that each trial draws anew, and quantised receivers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chisquare, kstest

import sedan_cli
from sedan_cli.scenes import effects
from sedan_cli.scenes.drawing import Trials, draw_matrices, draw_matrix
from sedan_cli.scenes.keys import Uniform
from sedan_cli.scenes.scene import Scene
from sedan_cli.scenes.sources import RandomAngles
from sedan_cli.scenes.streams import Streams

MIXED = Scene(8, 50, Uniform(0, 3), Uniform(0.0, 20.0), angles_deg=RandomAngles(-60.0, 60.0, 10.0))
BASE = {"sensors": 8, "snapshots": 20, "sources": {"random": [1, 3]}, "snr_db": {"random": [0, 9]}}


def test_both_are_uniform_and_independent():
    trials = Trials(MIXED, 0, range(8000))
    assert chisquare(np.bincount(trials.counts)).pvalue > 0.001
    assert set(trials.counts) == {0, 1, 2, 3}
    assert kstest(trials.snr_db(), "uniform", (0, 20)).pvalue > 0.001
    assert abs(np.corrcoef(trials.counts, trials.snr_db())[0, 1]) < 0.04


def test_the_truth_is_what_the_matrices_hold():
    trials = Trials(replace(MIXED, snapshots=20_000), 0, range(12))
    for x, count, angles, levels in zip(trials.matrices(), trials.counts, *trials.truth(), strict=True):
        assert np.isfinite(angles).sum() == np.isfinite(levels).sum() == count
        a = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians(angles[:count]))))
        expected = a * 10 ** (levels[:count] / 10) @ a.conj().T + np.eye(8)
        np.testing.assert_allclose(x @ x.conj().T / 20_000, expected, atol=0.04 * expected[0, 0].real)


@pytest.mark.parametrize("scene", [MIXED, replace(MIXED, bits=2, echoes=1, gain_error_db=1.0, angles_deg=None)])
def test_a_trial_does_not_depend_on_its_stack(scene):
    stack = draw_matrices(scene, 3, range(30))
    for trial in (0, 7, 29):
        np.testing.assert_array_equal(draw_matrix(scene, 3, trial), stack[trial])
    np.testing.assert_array_equal(draw_matrices(scene, 3, [9, 2]), stack[[9, 2]])
    assert not np.array_equal(draw_matrices(scene, 4, range(30)), stack)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"sources": {"random": [3, 1]}}, "is empty"),
        ({"sources": {"random": [1, 2, 3]}}, "two ends"),
        ({"sources": {"random": [1, 2.5]}}, "whole number"),
        ({"sources": {"random": [1, 8]}}, "8 sources need more"),
        ({"sources": {"random": [1, 3], "apart": 2}}, "unknown key"),
        ({"angles_deg": [0, 20, 40]}, "draw them too"),
        ({"angles_deg": {"random": [0, 15], "apart": 10}}, "3 sources do not fit"),
        ({"snapshots": "10 * sources"}, "uses sources, which is drawn anew"),
        ({"snapshots": {"random": [10, 20]}}, "only sources, snr_db, angles_deg can be random"),
        ({"sweep": {"confusion": [1, 2]}}, "choose another"),
        ({"bits": 0}, "at least 1"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(sedan_cli.InputError, match=words):
        sedan_cli.simulate(BASE | changes, trials=1)


def test_the_ends_may_be_formulas_and_a_span_of_no_width_is_a_number():
    config = BASE | {"sweep": {"most": [1, 3]}, "sources": {"random": [1, "most"]}}
    for most, same in ((1, BASE | {"sources": 1}), (3, BASE)):
        x = sedan_cli.simulate(config, trials=5, where={"most": most})
        np.testing.assert_array_equal(x, sedan_cli.simulate(same, trials=5))


def test_a_released_config_may_call_a_variable_bits():
    config = BASE | {"sweep": {"bits": [1, 2]}, "snr_db": "3 * bits"}
    x = sedan_cli.simulate(config, trials=2, where={"bits": 2})
    np.testing.assert_array_equal(x, sedan_cli.simulate(BASE | {"snr_db": 6}, trials=2))


def test_one_bit_keeps_the_signs_and_follows_the_arcsine_law():
    x = draw_matrix(Scene(2, 200_000, 1, 0.0, angles_deg=(0.0,), bits=1), 0, 0)
    assert set(x.view(float).ravel()) == {-1, 1}
    assert np.mean(x[0] * x[1].conj()).real / 2 == pytest.approx(2 / np.pi * np.arcsin(0.5), abs=0.01)


@pytest.mark.parametrize("bits, distortion", [(1, 0.3634), (2, 0.1188), (3, 0.03744), (4, 0.01154), (5, 0.00349)])
def test_the_quantiser_has_the_distortion_that_max_tabulated(bits, distortion):
    x = Streams(["a"]).white(4, 100_000)
    codes = effects.quantised(1e6 * x, bits)
    assert len(np.unique(codes.real)) == len(np.unique(codes.imag)) == 2**bits
    restored = codes * effects.FULL_SCALES[bits - 1] / 2**bits * np.sqrt(0.5)
    assert np.mean(np.abs(restored - x) ** 2) == pytest.approx(distortion, rel=0.02)
