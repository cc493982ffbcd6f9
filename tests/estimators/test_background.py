"""Counting what is new against a recording with the sources off."""

import numpy as np
import pytest
import scipy.linalg

import sedan_cli
from benchmarks.accuracy.background import (
    SETTINGS,
    Setting,
    correlated,
    faintly_correlated,
    interferers,
    low_passed,
    pcd,
    threshold_db,
    waves,
)
from sedan_cli import InputError, estimate, estimate_covariance
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.background import Background
from training.family import white


def scene(sensors=8, snapshots=300, quiet=400, angles_deg=(-40, 25), snr_db=10, later=None, seed=0):
    rng = np.random.default_rng(seed)
    x = (later or interferers())(rng, sensors, snapshots) + waves(rng, sensors, snapshots, angles_deg, snr_db)
    return x, interferers()(rng, sensors, quiet)


@pytest.mark.parametrize("name", SETTINGS)
def test_nothing_new_is_no_source(name):
    assert pcd(SETTINGS[name], 0, 20) >= 0.95


@pytest.mark.parametrize("name", SETTINGS)
def test_what_is_new_is_counted(name):
    assert pcd(SETTINGS[name], 2, 20) >= 0.8


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("sizes", [(2, 100, 4), (4, 4, 200), (8, 8, 16), (8, 200, 16), (16, 10, 100), (8, 100, 400)])
def test_the_test_keeps_its_false_alarm_rate(sizes, is_real):
    (sensors, snapshots, quiet), rng, alarms = sizes, np.random.default_rng(1), 0
    for _ in range(300):
        both = correlated(rng, sensors, snapshots + quiet)
        x, z = np.hsplit(both.real if is_real else both, [snapshots])
        alarms += Background(z).whitened(x).whitening.new_components > 0
    assert alarms <= 6  # 1.5 are expected


@pytest.mark.parametrize("sensors, snapshots", [(4, 200), (16, 40), (32, 64)])
def test_a_correlation_that_the_background_conceals_is_no_source(sensors, snapshots):
    assert pcd(Setting(faintly_correlated(snapshots), sensors, snapshots, snapshots), 0, 200, "mdl") >= 0.98


@pytest.mark.parametrize("sensors, quiet", [(2, 50), (4, 100), (16, 400)])
def test_a_short_background_of_low_passed_noise_makes_no_source(sensors, quiet):
    assert pcd(Setting(low_passed, sensors, 300, quiet), 0, 40, "mdl") >= 0.9


@pytest.mark.parametrize("sensors, quiet", [(4, 8), (16, 32), (16, 80)])
def test_too_few_independent_snapshots_leave_a_doubt(sensors, quiet):
    rng = np.random.default_rng(0)
    result = estimate(low_passed(rng, sensors, 300), background=low_passed(rng, sensors, quiet))
    assert result.clarity < 0.8
    assert any(f"independent ones, too few for {sensors} sensors" in note for note in result.notes)


def test_a_standing_tone_is_not_taken_for_dependence():
    rng = np.random.default_rng(0)
    x, z = np.hsplit(white(rng, 4, 2000) + 10 * np.exp(0.3j * np.arange(2000)), 2)
    result = estimate(x + waves(rng, 4, 1000, (40,), -7), background=z)
    assert (result.count, result.notes) == (1, ())


@pytest.mark.slow
def test_it_costs_less_than_3_db_in_white_noise():
    assert threshold_db(8, 100, True, 60) - threshold_db(8, 100, False, 60) < 3


def test_uncorrelated_channels_of_unequal_power_keep_the_levels_and_directions():
    rng, gains = np.random.default_rng(0), np.logspace(-0.5, 0.5, 8)[:, None]
    x = gains * white(rng, 8, 2000) + waves(rng, 8, 2000, (-20,), 10) + waves(rng, 8, 2000, (20,), 4)
    z = gains * white(rng, 8, 2000)
    assert Background(z).whitened(x).whitening.only_scales
    result = estimate(x, background=z, directions=True)
    assert result.levels_db[2:] == pytest.approx(np.zeros(6), abs=0.7)
    assert result.angles_deg == pytest.approx([-20, 20], abs=0.3)
    assert result.powers_db == pytest.approx([0, -6], abs=0.7)


@pytest.mark.parametrize("name", [name for name, method in BUILT_IN.items() if not method.geometry])
def test_no_method_finds_the_backgrounds_own_sources(name):
    assert estimate(*scene(angles_deg=())[:1], name, background=scene(angles_deg=())[1]).count == 0
    x, z = scene()
    assert 1 <= estimate(x, name, background=z).count <= 2


@pytest.mark.parametrize("how", [{"method": "paths"}, {"method": "issm"}, {"smoothing": 2}, {"forward_backward": True}])
def test_what_needs_the_geometry_refuses_it(how):
    x, z = scene()
    with pytest.raises(InputError, match="cannot use a background"):
        estimate(x, background=z, **how)


@pytest.mark.parametrize("scale", [1, 1e-150, 1e120])
def test_the_levels_are_the_generalised_eigenvalues(scale):
    x, z = scene()
    expected = scipy.linalg.eigvalsh(x @ x.conj().T / x.shape[1], z @ z.conj().T / z.shape[1])[::-1]
    result = estimate(scale * x, background=scale * z)
    assert (result.count, result.notes) == (2, ())
    np.testing.assert_allclose(result.levels_db, 10 * np.log10(expected), atol=1e-6)


@pytest.mark.parametrize("gain_db, word", [(-6, "louder"), (6, "softer")])
def test_another_gain_changes_no_count_and_is_noted(gain_db, word):
    for angles in (), (-40, 25):
        x, z = scene(angles_deg=angles)
        result = estimate(x, background=z * 10 ** (gain_db / 20))
        (note,) = result.notes
        assert result.count == len(angles)
        assert f"dB {word} than the background" in note
        assert float(note.split()[3]) == pytest.approx(6, abs=0.4)


def test_an_offset_that_both_have_needs_no_note():
    x, z = scene(snapshots=3000, quiet=3000)
    result = estimate(x + 4, background=z + 4)
    assert (result.count, result.notes) == (2, ())


def test_a_standing_source_that_grows_leaves_a_doubt():
    x, z = scene(later=interferers(28))
    result = estimate(x, background=z)
    assert (result.count, result.runner_up, result.clarity < 0.8) == (2, 3, True)
    assert "a new source from the same direction would look the same" in result.notes[0]


@pytest.mark.parametrize("sensors", [2, 3, 4])
@pytest.mark.parametrize("later_db", [-100, 10, 26])
def test_a_standing_source_that_changes_on_a_small_array(sensors, later_db):
    def site(level_db):
        return lambda rng, *size: white(rng, *size) + waves(rng, *size, (15,), level_db)

    setting = Setting(site(20), sensors, 500, 500, 10, site(later_db))
    assert [pcd(setting, sources, 10) for sources in (0, 1)] == [1, 1]


def test_directions_allow_for_the_whitening():
    rng = np.random.default_rng(2)
    x = interferers()(rng, 8, 2000) + waves(rng, 8, 2000, (-20,), 10) + waves(rng, 8, 2000, (20,), 4)
    result = estimate(x, background=interferers()(rng, 8, 2000), directions=True)
    assert result.angles_deg == pytest.approx([-20, 20], abs=0.3)
    assert result.powers_db == pytest.approx([0, -6], abs=0.7)
    assert not any("does not fit" in note for note in result.notes)


def test_covariances():
    x, z = scene(quiet=300)
    covariance, levels = x @ x.conj().T / 300, estimate(x, background=z).levels_db
    for background in z, z @ z.conj().T / 300:
        result = estimate_covariance(covariance, snapshots=300, background=background)
        assert result.count == 2
        np.testing.assert_allclose(result.levels_db, levels, atol=1e-6)
    with pytest.raises(InputError, match="a background needs the number of snapshots"):
        estimate_covariance(covariance, background=z)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_rank_that_both_have_lost(dtype):
    x, z = ((part - part.mean(axis=0)).astype(dtype) for part in scene())
    assert estimate(x, background=z).count == 2


def test_a_channel_that_has_died_since():
    x, z = scene()
    x[3] = 0
    assert estimate(x, background=z).count == 2


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda z: z[:6], "the background has 6 sensors, and the recording 8$"),
        (lambda z: z.T, "it must be sensors × snapshots"),
        (lambda z: z[:, :11], "too few snapshots, 11: 8 sensors need at least 12"),
        (lambda z: z @ z.conj().T, "the background is a covariance"),
        (lambda z: 0 * z, "all zeros"),
        (lambda z: z.real, "the background is real, and the recording complex"),
        (lambda z: np.outer(np.ones(8), z[0]), "rank 1 of 8, and holds no noise"),
        (lambda z: z * np.nan, "the background: the data must be finite"),
        (lambda z: "0:100", "the background: the data must be real or complex numbers"),
    ],
)
def test_a_bad_background_is_named(change, cause):
    x, z = scene()
    with pytest.raises(InputError, match=cause):
        estimate(x, background=change(z))


@pytest.mark.parametrize("name, least", [("jammer_background", 0.95), ("beacon_background", 0.9)])
def test_the_real_sets(public_data, name, least):
    assert sedan_cli.score(public_data / "several" / f"{name}.npz", estimators="auto")["pcd"].item() >= least
