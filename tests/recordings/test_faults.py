"""A capture's fault is repaired, doubted or refused, over seeded variations of its size, sources and SNR."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

import sedan_cli
from benchmarks.accuracy.repairs import capture, clean_captures, complex_noise, is_sure, tally
from sedan_cli import InputError
from sedan_cli.recordings.lags import find_lags
from tests.helpers import matrix
from training import voices

SEEDS = range(4)


def drawn(seed, kind="white", length=None):
    """Return a generator, a capture that is counted right as it is, and its count."""
    rng = np.random.default_rng([41, seed])
    sensors, sources = int(rng.choice([6, 8, 12])), 1 + seed % 3
    x = capture(rng, kind, sensors, length or int(rng.integers(600, 6000)), sources, rng.uniform(5, 20))
    assert sedan_cli.estimate(x).count == sources
    return rng, x, sources


def counted(x, **flags):
    np.save("x.npy", x)
    return sedan_cli.estimate_file("x.npy", **flags)


def allows(result, count):
    return result.count == count or (result.runner_up == count and not is_sure(result))


def out_of_step(x, lags):
    return np.array([row[lag : lag + x.shape[1] - max(lags)] for row, lag in zip(x, lags, strict=True)])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind, share", [("white", 0.003), ("white", 0.3), ("filtered", 0.1), ("bpsk", 0.05)])
def test_lags_are_repaired(seed, kind, share):
    rng, x, sources = drawn(seed, kind, 6000)
    lags = rng.integers(0, share * 6000, len(x)) if seed % 2 else (np.arange(len(x)) % 3 == 0) * int(share * 6000)
    result = counted(out_of_step(x, lags).astype(np.complex64))
    assert (result.count, result.snapshots_used) == (
        sources,
        pytest.approx(6000 - 2 * max(lags) + min(lags), rel=0.005),
    )
    assert "out of step, and were aligned" in result.notes[0]
    assert counted(out_of_step(x, lags), as_recorded=True).count == sedan_cli.estimate(out_of_step(x, lags)).count


@pytest.mark.parametrize("kind, lag", [("white", 0.4), ("white", 7.5), ("filtered", 3)])
def test_a_lag_within_a_sample_or_within_the_signals_memory(kind, lag):
    _, x, _ = drawn(0, kind)
    x[::2] = np.fft.ifft(np.fft.fft(x[::2]) * np.exp(2j * np.pi * lag * np.fft.fftfreq(x.shape[1])))
    assert sedan_cli.estimate(x, "mdl").count == 2
    assert allows(counted(x, method="mdl"), 1)


@pytest.mark.slow
def test_a_lag_of_a_third_of_a_long_capture_beside_an_offset():
    x = out_of_step(matrix(4, 200_000, 1, 0.0), [0, 50_000, 50_000, 7]) + np.array([[3], [0.2], [1j], [-1]])
    assert counted(x.astype(np.complex64)).count == 1


@pytest.mark.parametrize("lags", [[0, 0, 32_768, 32_768], [40_000, 0, 0, 0], [0, 0, 0, 20_000]])
def test_long_lags_of_a_pair_of_receivers_or_of_one(lags):
    found = find_lags(out_of_step(matrix(4, 120_000, 1, 0.0), lags))
    assert (found.are_sure, list(found.samples)) == (True, [lags[0] - lag for lag in lags])


def test_a_signal_that_repeats_gets_the_least_lag_that_fits():
    x = np.tile(matrix(4, 64, 1, 10.0), 20) + matrix(4, 1280, 0, trial=1)
    assert list(find_lags(out_of_step(x, [0, 0, 5, 5])).samples) == [0, 0, -5, -5]


def test_lags_in_windows_and_beside_a_background(sedan):
    _, x, _ = drawn(1, length=6000)
    lags = (np.arange(len(x)) % 2) * 700
    assert counted(out_of_step(x, lags), window=500).counts == [2] * 10
    assert json.loads(sedan("estimate", "x.npy", "--json").stdout)["count"] == 2
    heard = [matrix(8, 3000, count, 10.0, angles_deg=(-30, 20)[:count], trial=count) for count in (1, 2)]
    np.save("z.npy", out_of_step(heard[0], [0, 9] * 4))
    assert counted(out_of_step(heard[1], [0, 40] * 4), background="z.npy").count == 1


@pytest.mark.parametrize("lost_at", [0.15, 0.5, 0.8])
def test_samples_that_were_lost_on_the_way(lost_at):
    _, x, _ = drawn(0, length=4000)
    x[:3, int(lost_at * 4000) : -50] = x[:3, int(lost_at * 4000) + 50 :].copy()
    assert allows(counted(x), 1)


def follow(sedan, note, *arguments):
    """Give each reading that a note names, and check the count that it states."""
    flags, count = re.search(r"with ((?:--[\w-]+ ?[\d,]*? ?)+), the count is (\d+)$", note).groups()
    result = json.loads(sedan("estimate", *arguments, *shlex.split(flags), "--json").stdout)
    assert (result["count"], ", the count is" in str(result["notes"])) == (int(count), False)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_dc_offset(sedan, seed):
    rng, x, sources = drawn(seed)
    x += 3 * complex_noise(rng, len(x), 1) if seed % 2 else 2 + 2j
    result = counted(x)
    assert (result.count, result.runner_up, is_sure(result)) == (sources, sources + 1, False)
    follow(sedan, result.notes[0], "x.npy")
    assert counted(x, method="mdl").runner_up == sources + 1
    assert {window.estimate.runner_up for window in counted(x, window=x.shape[1] // 2).windows} == {sources + 1}


@pytest.mark.parametrize("seed", SEEDS)
def test_reflectors_that_do_not_move_stay(seed):
    rng = np.random.default_rng(seed)
    angles = np.radians(rng.uniform([-30, 15], [-20, 25]))
    still = np.exp(1j * np.pi * np.outer(np.arange(8 + seed), np.sin(angles))) @ np.exp(7j * rng.random(2))
    x = 10 ** rng.uniform(0, 1) * still[:, None] + complex_noise(rng, len(still), 300)
    result = counted(x)
    assert (result.count, is_sure(result), "remove-mean" in str(result)) == (1, True, False)
    assert counted(x, method="paths", line_array=True).count == 2
    scrambled = counted(x * rng.uniform(0.5, 2, (len(x), 1)), method="auto")
    assert scrambled.count == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_real_samples_of_a_narrow_band(sedan, seed):
    rng, x, sources = drawn(seed, "tones")
    x = np.fft.ifft(np.fft.fft(x), 4 * x.shape[1]) * np.exp(0.45j * np.pi * np.arange(4 * x.shape[1]))
    x = 4 * x.real + rng.normal(size=x.shape)
    result = counted(x)
    assert (result.count, result.runner_up, is_sure(result)) == (sources, sedan_cli.estimate(x).count, False)
    follow(sedan, result.notes[0], "x.npy")
    assert counted(x, window=x.shape[1] // 2).counts == [sources] * 2
    savemat("x.mat", {"x": x.astype(np.float32), "fs": 100e6 if seed % 2 else 48e3})
    assert sedan_cli.estimate_file("x.mat").count == sources


@pytest.mark.parametrize("seed", SEEDS)
def test_i_and_q_without_a_header(seed):
    _, x, sources = drawn(seed, length=500)
    in_turn = np.ascontiguousarray(x.T).view(float)
    np.savetxt("x.csv", in_turn, "%.3f", ",")
    for result in sedan_cli.estimate_file("x.csv"), counted(in_turn.T), counted(np.ascontiguousarray(x).view(float)):
        assert (result.count, result.sensors) == (sources, len(x))
    assert allows(counted(np.vstack([x.real, x.imag])), sources)


@pytest.mark.parametrize("seed", SEEDS)
def test_coloured_noise_that_was_projected(seed):
    rng = np.random.default_rng(seed)
    rank, sources = int(rng.integers(8, 30)), 1 + seed % 3
    levels = np.append(10 ** rng.uniform(1.2, 2, sources), np.geomspace(1, 0.1, rank - sources))
    result = counted(np.linalg.qr(rng.normal(size=(64, rank)))[0] * levels @ rng.normal(size=(rank, 400)))
    assert result.count == sources


@pytest.mark.parametrize("seed", SEEDS)
def test_a_background_of_lower_rank(seed):
    rng, x, sources = drawn(seed, "real")
    quiet = rng.normal(size=(len(x), 2000)) / np.sqrt(2)
    np.save("z.npy", (quiet - quiet.mean(axis=0)).astype(np.float32))
    assert counted(x, background="z.npy").count == sources
    common = counted(x + 10 * rng.normal(size=x.shape[1]), background="z.npy")
    assert (common.count, common.runner_up, is_sure(common)) == (sources, sources + 1, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "directions",
    [[(0, 0)], [(45, 0), (135, 0)], [(45, 20), (135, 20)], [(90, 0), (-90, 0)], [(30, 10), (-100, -30), (170, 0)]],
    ids=str,
)
def test_ambisonics_without_reverberation(directions):
    rng = np.random.default_rng(len(directions))
    azimuth, elevation = np.radians(directions).T
    gains = [
        0 * azimuth + 1,
        np.sin(azimuth) * np.cos(elevation),
        np.sin(elevation),
        np.cos(azimuth) * np.cos(elevation),
    ]
    x = np.array(gains) @ np.array([voices.speech(rng, 3 * voices.RATE) for _ in directions])
    soundfile.write("x.flac", np.round(x.T / np.abs(x).max() * 30_000).astype(np.int16), voices.RATE)
    assert sedan_cli.estimate_file("x.flac").count == len(directions)


@pytest.mark.parametrize("name", ["cube.npy", "cube.mat"])
def test_the_sensors_axes_count_in_the_order_given(name):
    cube = matrix(8, 200, 2, 10.0, angles_deg=(-20, 35)).reshape(2, 4, 10, 20).transpose(2, 3, 1, 0)
    np.save(name, cube) if name.endswith("npy") else savemat(name, {"cube": cube})
    result = sedan_cli.estimate_file(name, sensor_axis="4,3", method="paths", line_array=True)
    np.testing.assert_allclose(result.angles_deg, [-20, 35], atol=0.5)


def test_positions_that_cannot_be_understood_are_refused_with_advice_that_works():
    x, places = matrix(8, 200, 2, 10.0, angles_deg=(-20, 30)), np.arange(8) / 2
    numbered = "".join(f"{number},{place}\n" for number, place in enumerate(places, 1))
    for text, cause, better, flags in (
        (numbered, "only number the sensors.*sensor,x", "sensor,x\n" + numbered, {}),
        (metres := "x_m\n" + "\n".join(map(str, places / 8)), "'x_m' names a unit", metres, {"wavelength": 0.125}),
    ):
        Path("places.csv").write_text(text)
        with pytest.raises(InputError, match=cause):
            counted(x, method="paths", positions="places.csv")
        Path("places.csv").write_text(better)
        found = counted(x, method="paths", positions="places.csv", **flags)
        np.testing.assert_allclose(found.angles_deg, [-20, 30], atol=0.5)


def test_a_covariance_is_recognised_and_needs_its_diagonal():
    _, x, sources = drawn(1)
    covariance = x @ x.conj().T
    result = counted(covariance)
    assert (result.count, "--covariance" in result.notes[0]) == (sources, True)
    with pytest.raises(InputError, match=r"Hermitian.*--snapshots N"):
        counted(covariance, method="mdl")
    for flags in ({}, {"covariance": True, "snapshots": 400}):
        with pytest.raises(InputError, match="its diagonal is zero"):
            counted(covariance - np.diag(covariance.diagonal()), **flags)


def test_complex_numbers_as_excel_writes_them():
    Path("x.csv").write_text("i,8+i,-i\n2-j,-3-i,4\n1,2,j\n")
    expected = [[1j, 8 + 1j, -1j], [2 - 1j, -3 - 1j, 4], [1, 2, 1j]]
    np.testing.assert_array_equal(sedan_cli.read("x.csv").samples, expected)


def test_files_in_the_shells_order_give_the_right_directions():
    for number, row in enumerate(matrix(12, 200, 2, 10.0, angles_deg=(-20, 30)), 1):
        np.save(f"ch{number}.npy", row)
    result = sedan_cli.estimate_file(
        sorted(map(str, Path().glob("ch*"))), channel_files=True, method="paths", line_array=True
    )
    np.testing.assert_allclose(result.angles_deg, [-20, 30], atol=0.5)


def test_a_noisy_channel_is_doubted_by_a_method_that_counts_it(sedan):
    rng, x, sources = drawn(0)
    x[2] += 30 * complex_noise(rng, x.shape[1])
    result = counted(x, method="mdl")
    assert (result.count, result.runner_up) == (sources + 1, sources)
    follow(sedan, result.notes[0], "x.npy", "--method", "mdl")


def test_as_recorded_drops_no_channel():
    _, x, _ = drawn(0)
    x[1], x[3] = 0, x[2]
    assert (counted(x).sensors_used, counted(x, as_recorded=True).sensors_used) == (len(x) - 2, len(x))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tones", "bands", "bpsk"])
def test_sources_at_different_frequencies_are_not_aligned(kind):
    rng = np.random.default_rng(0)
    assert not any(find_lags(capture(rng, kind, 8, 3000, 4, 20)).are_sure for _ in range(20))


@pytest.mark.slow
def test_clean_captures_get_no_false_repair():
    outcomes = tally(clean_captures(40))
    assert outcomes["right"] > 30 and outcomes["right, and now wrong"] == 0
    assert outcomes["sure, and now uncertain"] < 0.02 * outcomes["sure"]
