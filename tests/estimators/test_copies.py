"""What `auto` makes of the order of the snapshots. The signals here owe nothing to the training families."""

import numpy as np
import pytest
from scipy import signal

import sedan_cli
from sedan_cli import estimate
from sedan_cli.estimators.methods.auto.copies import KINDS, copies
from sedan_cli.estimators.spectra.decomposition import decompose, decompose_stack
from sedan_cli.scenes.drawing import draw_matrices
from sedan_cli.scenes.scene import Scene
from sedan_cli.scenes.sources import RandomAngles
from tests.helpers import ROOT, matrix

SENSORS, SNAPSHOTS = 8, 1000
TIME = np.arange(SNAPSHOTS)


def white(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def arriving(waveform, degrees, snr_db):
    steering = np.exp(1j * np.pi * np.arange(SENSORS) * np.sin(np.radians(degrees)))
    return 10 ** (snr_db / 20) * np.outer(steering, waveform / waveform.std())


def with_copy(kind, rng):
    sent = white(rng, SNAPSHOTS)
    direct = arriving(sent, 20, 30)
    copied = {
        "delayed": direct + arriving(np.roll(sent, 2), -35, 20),
        "drifting": direct * np.exp(1j * np.outer(rng.normal(size=SENSORS), TIME / SNAPSHOTS)),
        "clipped": direct / np.sqrt(1 + np.abs(direct / rng.uniform(20, 90, (SENSORS, 1))) ** 2),
        "mirrored": direct + 0.07 * white(rng, SENSORS, 1) * direct.conj(),
    }
    return copied[kind] + white(rng, SENSORS, SNAPSHOTS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_is_left_out_and_named(kind):
    x = with_copy(kind, np.random.default_rng(0))
    result = estimate(x)
    assert (result.count, estimate(x, "mdl").count > 1) == (1, True)
    assert any(note.startswith(f"component 2 is a {kind} copy of component 1 (") for note in result.notes)
    weak = estimate(x, weak_sources=True)
    assert weak.count > 1
    assert not any(note.startswith("component 2 ") for note in weak.notes)


def test_the_fit_is_least_squares_in_each_band():
    x = with_copy("delayed", np.random.default_rng(1))[:, :800]
    spectra = np.fft.fft(np.linalg.svd(x, full_matrices=False)[2][:3], norm="ortho")
    left = sum(np.linalg.lstsq(band[:2].T, band[2])[1][0] for band in np.split(spectra, 20, axis=1))
    assert copies(decompose(x)).explained[0, 0, 2].sum() == pytest.approx(1 - left, rel=1e-5)


@pytest.mark.parametrize("levels_db", [(33,), (30,), (27,), (24,), (18,), (12,), (6,), (0,), (27, 24), (24, 12)])
def test_sources_beside_a_copy(levels_db):
    rng = np.random.default_rng(2)
    for _ in range(5):
        others = [arriving(white(rng, SNAPSHOTS), *source) for source in zip((55, -10), levels_db, strict=False)]
        assert estimate(with_copy("delayed", rng) + sum(others)).count == 1 + len(others)


def test_a_source_that_leaks_into_a_copy_is_no_copy_of_that():
    rng = np.random.default_rng(9)
    x = with_copy("delayed", rng) + arriving(white(rng, SNAPSHOTS), -25, 17)
    found = copies(decompose(x))
    assert found.unexplained[0, 0, 2] < 0.3
    assert found.novelty[0, 0, 2] > 2 * found.unexplained[0, 0, 2]


def test_one_echo_on_four_sensors():
    rng = np.random.default_rng(10)
    assert sum(estimate(with_copy("delayed", rng)[:4]).count == 1 for _ in range(10)) >= 9


@pytest.mark.parametrize("weaker_db", [0, 6])
@pytest.mark.parametrize("logs_phases", [False, True])
def test_close_emitters_of_constant_modulus_that_take_turns(weaker_db, logs_phases):
    rng = np.random.default_rng(6)
    for packet in 4, 20, 250:
        sent, turn = np.exp(2j * np.pi * rng.random(SNAPSHOTS)), rng.permutation(SNAPSHOTS // packet).repeat(packet) % 2
        x = np.where(turn, arriving(sent, 20, 25), arriving(sent, 12, 25 - weaker_db)) + white(rng, SENSORS, SNAPSHOTS)
        result = estimate(x / np.abs(x) if logs_phases else x)
        assert (result.count, result.notes) == (2, ())


def test_a_cause_is_named_only_where_nothing_else_would_look_the_same():
    rng = np.random.default_rng(7)
    sent = np.exp(2j * np.pi * rng.random(SNAPSHOTS))
    x = np.where(TIME // 10 % 2, arriving(sent, 20, 30), arriving(sent, 14, 24)) + white(rng, SENSORS, SNAPSHOTS)
    assert estimate(x, max_sources=1).notes[0].startswith("component 2 follows component 1 with a gain that varies")


def test_noise_in_one_smoothed_snapshot():
    rng = np.random.default_rng(8)
    assert sum(estimate(white(rng, 64), smoothing=32, forward_backward=True).count > 0 for _ in range(100)) <= 8


def test_more_data_do_not_make_a_copy_a_source():
    rng = np.random.default_rng(3)
    packets = [part for _ in range(4) for part in (with_copy("delayed", rng), white(rng, SENSORS, 19 * SNAPSHOTS))]
    result = estimate(np.hstack(packets))
    assert (result.count, ["delayed copy" in note for note in result.notes]) == (1, [True])


def _channel(rng, centre):
    return signal.lfilter(*signal.butter(6, 0.1), white(rng, SNAPSHOTS)) * np.exp(2j * np.pi * centre * TIME)


TWO_EMITTERS = {
    "tones": lambda rng: [np.exp(1j * rng.uniform(*span) * TIME) for span in ((0.3, 0.5), (0.6, 2))],
    "neighbouring channels": lambda rng: [_channel(rng, 0), _channel(rng, 0.13)],
    "taking turns": lambda rng: [white(rng, SNAPSHOTS) * (turn == TIME // 125 % 2) for turn in (0, 1)],
    "tones two bins apart": lambda rng: [np.exp(2j * np.pi * bins * TIME / SNAPSHOTS) for bins in (100.3, 102.3)],
    "mirrored tones": lambda rng: [np.exp(0.7j * TIME), np.exp(-0.7j * TIME)],
    "BPSK": lambda rng: rng.choice([-1, 1], (2, SNAPSHOTS)),
    "a tone under noise": lambda rng: [white(rng, SNAPSHOTS), np.exp(0.7j * TIME)],
    "noise under a tone": lambda rng: [np.exp(0.7j * TIME), white(rng, SNAPSHOTS)],
}


@pytest.mark.parametrize("emitters", TWO_EMITTERS)
@pytest.mark.parametrize("weaker_db", [0, 15])
def test_emitters_that_predict_each_other_are_no_copies(emitters, weaker_db):
    rng, results = np.random.default_rng(4), []
    for _ in range(10):
        first, second = TWO_EMITTERS[emitters](rng)
        x = arriving(first, 20, 25) + arriving(second, rng.uniform(-60, 0), 25 - weaker_db)
        results.append(estimate(x + white(rng, SENSORS, SNAPSHOTS)))
    assert sum(result.count == 2 for result in results) >= 9
    assert not any("copy" in note for result in results for note in result.notes)


@pytest.mark.parametrize("snr_db", [20.0, 30.0, 40.0])
def test_two_equal_sources_a_degree_apart(snr_db):
    trials = draw_matrices(Scene(8, 200, 2, snr_db, angles_deg=(10, 11)), 0, range(40))
    assert sum(estimate(x).count == 2 for x in trials) >= 36


@pytest.mark.parametrize("sources", [0, 3])
def test_low_passed_noise_with_few_snapshots(sources):
    trials = signal.filtfilt(*signal.butter(6, 0.3), draw_matrices(Scene(64, 41, sources, 10.0), 0, range(20)))
    results = [estimate(x) for x in trials]
    assert sum(result.count == sources for result in results) >= 18
    assert all(any("as after a low-pass filter" in note for note in result.notes) for result in results)


def test_coherent_sources_after_smoothing():
    trials = draw_matrices(Scene(10, 200, 4, 20.0, angles_deg=RandomAngles(-60, 60, 10), correlation=1.0), 0, range(40))
    assert sum(estimate(x, smoothing=6, forward_backward=True).count == 4 for x in trials) >= 36


@pytest.mark.parametrize(
    "levels_db, sources", [((0, -3, -22, -25, -31, -33), 2), ((0, -7, -14, -38, -42, -43, -50), 3)]
)
def test_a_large_step_over_a_rough_tail(levels_db, sources):
    rng = np.random.default_rng(5)
    size = len(levels_db)
    mixings = np.linalg.qr(white(rng, 10, size, size)).Q * 10 ** (np.array(levels_db) / 20)
    assert sum(estimate(mixing @ white(rng, size, 500)).count == sources for mixing in mixings) >= 9


@pytest.mark.parametrize("shape", [(8, 100), (30, 20), (4, 6000)])
def test_the_fits_do_not_depend_on_the_stack(shape):
    x = np.array([matrix(*shape, 1, trial=trial, echoes=1, duty=0.5) for trial in range(3)])
    ((_, together),) = decompose_stack(x, True)
    np.testing.assert_allclose(copies(together).novelty[1], copies(decompose(x[1])).novelty[0], atol=1e-9)


@pytest.mark.slow
def test_the_real_sets(public_data):
    names = (
        (ROOT / "Makefile")
        .read_text()
        .partition("REAL_SETS :=")[2]
        .partition("SEVERAL_SETS")[0]
        .replace("\\", "")
        .split()
    )
    table = sedan_cli.score([public_data / "real" / f"{name}.npz" for name in names], estimators="auto")
    assert len(table) == 11
    assert table["pcd"].mean() >= 0.93
    assert (table["pcd"] < 0.7).sum() <= 1
    assert (table["sure_wrong"] / table["trials"]).mean() <= 0.03


def test_real_emitters_that_take_turns(public_data):
    cases = np.load(public_data / "several" / "beacons.npz")
    results = [estimate(x) for x in cases["X"]]
    assert np.mean([result.count for result in results] == cases["sources"]) >= 0.96
    assert not any("saturated" in note for result in results for note in result.notes)


def test_smooth_spectra_are_not_called_saturated(public_data):
    (x,) = np.load(public_data / "real" / "amino_emission.npz")["X"]
    assert not any("saturated" in note for note in estimate(x).notes)


def test_joined_wifi_packets(public_data):
    result = estimate(np.hstack(np.load(public_data / "real" / "usrp_wifi.npz")["X"]))
    assert result.count == 1
    assert result.notes[0].startswith("component 2 is a delayed copy of component 1")
