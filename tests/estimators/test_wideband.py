import doctest
import json
import re
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from scipy.signal import butter, resample_poly, sosfilt

import sedan_cli
from sedan_cli import InputError, estimate_wideband
from sedan_cli.estimators.methods.network import fitted_network
from sedan_cli.estimators.methods.wideband import api, tracking
from training import voices
from training.fit_wideband import examples_of_a_room
from training.meetings import draw_meeting
from training.rooms import diffuse_noise, draw_room
from training.voices import RATE

BEARINGS = (50, 95, 140, 20)


def in_the_open(sounds, sensors=4, snr_db=25, spacing=0.08):
    length = len(sounds[0])
    delays = np.outer(np.cos(np.radians(BEARINGS)), np.arange(sensors)) * spacing / 343
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(length, 1 / RATE) * delays[..., None])
    x = sum(np.fft.irfft(np.fft.rfft(s / s.std()) * turn, length) for s, turn in zip(sounds, turns, strict=False))
    return x + np.random.default_rng(1).normal(size=x.shape) * 10 ** (-snr_db / 20)


def talkers(number, seconds=4):
    rng = np.random.default_rng(number)
    return [voices.speech(rng, seconds * RATE) for _ in range(number)]


@cache
def meeting(sources, kind="overlap", seed=7):
    rng = np.random.default_rng(seed)
    return draw_meeting(rng, draw_room(rng, 4, 14, places=3, with_tail=True), sources, 6, kind, 25).samples


def taking_turns(seconds):
    """The first talks for two thirds of the time, and the second for the rest."""
    first, second = talkers(2, seconds)
    early = np.arange(len(first)) < 2 * len(first) / 3
    return in_the_open([first * early, second * ~early])


def saved(x, name="room.wav", rate=RATE):
    soundfile.write(name, x.T / np.abs(x).max(), rate)
    return name


def answer(sedan, *arguments):
    return json.loads(sedan("estimate", *arguments, "--json").stdout)


def test_the_example_in_the_docstring():
    assert doctest.testmod(api) == (0, 4)


@pytest.mark.parametrize(("sources", "kind"), [(1, "overlap"), (2, "overlap"), (3, "turns")])
def test_talkers_in_a_reverberant_room(sources, kind):
    assert estimate_wideband(meeting(sources, kind), RATE).count == sources


@pytest.mark.slow
def test_three_who_overlap_are_mostly_counted_and_never_surely_wrong():
    results = [estimate_wideband(meeting(3, seed=seed), RATE) for seed in range(7, 12)]
    assert sum(result.count == 3 for result in results) >= 3
    assert all(result.count == 3 or result.clarity < 0.8 for result in results)


@pytest.mark.parametrize(("sensors", "spacing"), [(2, 0.2), (32, 0.03)])
def test_three_talkers_on_few_or_many_microphones(sensors, spacing):
    assert estimate_wideband(in_the_open(talkers(3), sensors, spacing=spacing), RATE).count == 3


@pytest.mark.parametrize("snr_db", [10, 30, 90])
@pytest.mark.parametrize("sources", [1, 2])
@pytest.mark.parametrize("edges", [(50, 7900), (300, 3400)])
def test_steady_sources_however_clean_or_narrow(snr_db, sources, edges):
    noise = np.random.default_rng(0).normal(size=(sources, 2 * RATE))
    sounds = sosfilt(butter(8, edges, "bandpass", fs=RATE, output="sos"), noise)
    assert estimate_wideband(in_the_open(sounds, 8, snr_db), RATE).count == sources


@pytest.mark.parametrize("snr_db", [10, 30, 90])
@pytest.mark.parametrize("sensors", [2, 8])
def test_a_source_straight_ahead_that_fills_only_low_frequencies_is_no_diffuse_noise(sensors, snr_db):
    rng = np.random.default_rng(0)
    sound = sosfilt(butter(10, [300, 3000], "bandpass", fs=RATE, output="sos"), rng.normal(size=RATE))
    x = sound / sound.std() + rng.normal(size=(sensors, RATE)) * 10 ** (-snr_db / 20)
    assert estimate_wideband(x, RATE).count == 1


@pytest.mark.parametrize("sensors", [2, 4, 8])
def test_nothing_in_silence_hiss_or_diffuse_noise(sensors):
    rng = np.random.default_rng(sensors)
    ring = np.array([[np.cos(turn), np.sin(turn), 0] for turn in 2 * np.pi * np.arange(sensors) / sensors])
    diffuse = [diffuse_noise(rng, radius * ring, 3 * RATE) for radius in (0.02, 0.05, 0.2)]
    noises = [np.zeros((sensors, RATE)), rng.normal(size=(sensors, 3 * RATE)), *diffuse]
    assert [estimate_wideband(noise, RATE).count for noise in noises] == [0] * 5


@pytest.mark.slow
@pytest.mark.first
def test_gain_order_and_rate_change_nothing():
    x = meeting(3, "turns")
    plain = estimate_wideband(x, RATE)
    for changed in (x * 1e-9, x * 1e9, x[[2, 0, 3, 1]], x * [[1], [5], [0.2], [2]]):
        assert estimate_wideband(changed, RATE).scores == pytest.approx(plain.scores, abs=0.02)
    assert estimate_wideband(resample_poly(x, 3, 1, axis=1), 48_000).count == plain.count
    assert estimate_wideband(resample_poly(x, 441, 160, axis=1), 44_100).count == plain.count
    assert estimate_wideband((x / np.abs(x).max() * 30_000).astype(np.int16), RATE).count == plain.count


def test_sources_mixed_without_delays():
    rng = np.random.default_rng(0)
    mixed = rng.normal(size=(6, 2)) @ rng.normal(size=(2, RATE)) + 0.05 * rng.normal(size=(6, RATE))
    assert estimate_wideband(mixed, RATE).count == 2
    pans = np.radians([10, 45, 75])
    stereo = np.array([np.cos(pans), np.sin(pans)]) @ talkers(3) + 1e-3 * rng.normal(size=(2, 4 * RATE))
    result = estimate_wideband(stereo, RATE)
    assert result.count == 3
    assert "no delays" in result.notes[0]


def test_a_tone_is_never_called_silence_with_confidence(sedan):
    output = sedan("estimate", saved(in_the_open([np.sin(2 * np.pi * 1000 / RATE * np.arange(2 * RATE))]))).stdout
    assert "--frequency 1000" in output
    assert "count  1" in output or "close" in output
    assert answer(sedan, "room.wav", "--frequency", 1000)["count"] == 1
    assert estimate_wideband(meeting(1), RATE).notes == ()


@pytest.mark.slow
def test_who_was_heard_when_across_segments():
    result = estimate_wideband(taking_turns(30), RATE)
    assert result.count == 2
    first, second = sorted(result.activity[:2], key=np.mean, reverse=True)
    assert first[result.times < 19.5].mean() > 0.6 > 0.05 > first[result.times > 20.5].mean()
    assert second[result.times > 20.5].mean() > 0.6 > 0.05 > second[result.times < 19.5].mean()


def test_band_and_limits(sedan):
    noise = np.random.default_rng(0).normal(size=2 * RATE)
    low, high = (sosfilt(butter(14, 3000, side, fs=RATE, output="sos"), noise) for side in ("low", "high"))
    name = saved(in_the_open([low, high[::-1]], 8))
    assert [answer(sedan, name, *flags)["count"] for flags in ([], ["--band", "200:2k"])] == [2, 1]
    assert answer(sedan, name, "--max-sources", 1)["count"] == 1


def test_the_command_needs_no_flags_and_draws_the_talkers(sedan, saved_figures):
    output = sedan("estimate", saved(taking_turns(6)), "--plot", "who.png").stdout
    assert "count  2 (wideband)" in output
    assert len(re.findall(r"\d+% \(", output)) == 2
    assert "% (0 dB)" in output
    assert [label.get_text()[:8] for label in saved_figures[0].axes[0].get_yticklabels()][:2] == [
        "Source 1",
        "Source 2",
    ]


def test_windows_give_the_count_over_time(sedan):
    first, second = talkers(2, 9)
    time = np.arange(9 * RATE) / RATE
    lines = sedan("estimate", saved(in_the_open([first * (time < 6), second * (time < 3)])), "--window", 3 * RATE)
    assert [line.split(",")[4] for line in lines.stdout.splitlines()[1:]] == ["2", "1", "0"]


def test_channels_that_are_no_microphones_are_named_and_left_out(sedan):
    x = in_the_open(talkers(2))
    stranger = np.random.default_rng(0).normal(size=x.shape[1])
    found = answer(sedan, saved(np.vstack([stranger, x, 0 * stranger])))
    assert (found["count"], found["sensors_used"]) == (2, 4)
    assert "--channels 2,3,4,5" in found["warnings"][0]
    assert answer(sedan, "room.wav", "--channels", "2-5")["warnings"] == []


def test_any_real_waveform_with_a_rate_is_wideband_unless_flags_say_otherwise(sedan):
    x = in_the_open([np.random.default_rng(0).normal(size=RATE)], 8)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("time_data", data=x.T).attrs["sample_freq"] = RATE
    np.save("a.npy", x)
    np.save("iq.npy", x + 1j * x[:, ::-1])
    for arguments in (["a.h5"], ["a.npy", "--sample-rate", RATE]):
        assert [answer(sedan, *arguments)[key] for key in ("method", "count")] == ["wideband", 1]
    for arguments in (["a.npy"], ["a.h5", "--method", "auto"], ["iq.npy", "--sample-rate", RATE]):
        assert answer(sedan, *arguments)["method"] == "auto"
    assert "wideband" in " ".join(answer(sedan, saved(meeting(2)), "--frequency", 1000)["notes"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--band", "500"], "LOW:HIGH"),
        (["--band", "300:9000"], "8000 Hz"),
        (["--band", "1000:1100"], "too narrow"),
        (["--band", "300:4000", "--frequency", 1000], "cannot go with"),
        (["--method", "wideband", "--window", 100], "at least"),
        (["--channels", 2, "--method", "wideband"], "2 channels"),
    ],
)
def test_mistakes_name_their_cause(sedan, flags, cause):
    assert cause in sedan("estimate", saved(in_the_open(talkers(1, 1))), *flags, code=2).stderr


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (np.ones((RATE, 2)), RATE, "transpose"),
        (np.ones((2, RATE)) * 1j, RATE, "complex"),
        (np.ones((2, 100)), RATE, "too small"),
        (np.ones((2, RATE)), 0, "above 0"),
        (np.ones((2, RATE)), "16k", "number of hertz"),
        (np.ones((2, RATE)) * np.nan, RATE, "NaN"),
        (np.tile(np.arange(RATE) % 7, (2, 1)), RATE, "only channel 1"),
    ],
)
def test_bad_samples_are_refused(samples, rate, cause):
    with pytest.raises(InputError, match=cause):
        estimate_wideband(samples, rate)


@pytest.mark.slow
def test_the_fitting_script_makes_the_inputs_that_the_weights_take():
    names, features, truths = examples_of_a_room(1, 0)[0]
    assert names == fitted_network("wideband").names
    assert features.shape == (len(truths), len(names))


@pytest.mark.slow
def test_real_rooms(sedan, public_data):
    files = sorted((public_data / "audio").glob("*.wav"))
    found = [json.loads(line) for line in sedan("estimate", *files, "--json").stdout.splitlines()]
    truths = [2 if "six" in item["file"] else int(Path(item["file"]).stem.split("_")[1]) for item in found]
    assert len(found) == 23
    assert sum(item["count"] == truth for item, truth in zip(found, truths, strict=True)) >= 22
    assert [Path(item["file"]).stem for item in found if item["warnings"]] == ["respeaker_six_channels"]


def test_a_reflection_that_stands_in_for_a_source_joins_its_track():
    band, direct = np.arange(6, 225), np.array([-3, -1, 1, 3]) / 512

    def counted(*seen):
        found = [
            tracking.Detection(*item, activity=np.full(3, 33.0), heard=np.ones(3, bool), power=1, seconds=5)
            for item in seen
        ]
        return sum(track.log_odds(3) > 0 for track in tracking.join(found, band))

    steady = [(0, 8, direct), (1, 8, direct)]
    assert counted(*steady, (2, 4, 0.8 * direct)) == 1
    assert counted(*steady, (1, 4, 0.8 * direct)) == 2  # heard together
    assert counted(*steady, (2, 8, 0.8 * direct)) == 2  # too sure for a stand-in
    assert counted(*steady, (2, 4, -direct)) == 2


@pytest.mark.parametrize("channels", ["1-4", "1,3,4", "1,2"])
def test_one_tone_in_a_hall_is_one_source_and_no_drift(public_data, channels):
    result = sedan_cli.estimate_file(public_data / "hall_tone.flac", channels=channels)
    assert (result.count, result.warnings) == (1, ())
    assert result.clarity < 0.5


def test_a_count_of_tones_alone_is_never_sure():
    time, delays = np.arange(32000) / 16000, np.arange(4)[:, None] / 16000
    x = np.sin(2 * np.pi * 440 * (time - delays)) + np.sin(2 * np.pi * 1300 * (time + 2 * delays))
    assert sedan_cli.estimate_wideband(x + 1e-4 * np.random.default_rng(0).normal(size=x.shape), 16000).clarity == 0
