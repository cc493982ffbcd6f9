"""`read` and `estimate_file` give what the command gives."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sedan_cli
from sedan_cli import InputError
from sedan_cli.base.keywords import as_flag, parsers_of
from sedan_cli.base.positions import Layout
from sedan_cli.commands.estimate import estimate as command
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.recordings.options import CountOptions, ReadOptions
from tests.estimators.test_wideband import RATE, in_the_open, saved, talkers
from tests.helpers import json_of, matrix
from tests.recordings.test_formats import PAIRS, SAVERS, X
from tests.recordings.test_real_files import kraken, octave

FORMATS = [
    *SAVERS,
    ("x.iqf", lambda p: Path(p).write_bytes(kraken(X.astype(np.complex64))), []),
    ("x.octave", lambda p: Path(p).write_text(octave("X", X)), []),
    ("x.wav", lambda p: soundfile.write(p, PAIRS, 8000, "DOUBLE"), ["--iq-pairs"]),
]


def as_python(name, flags):
    """The files and keywords that a command line stands for."""
    given = command.make_context("estimate", [name, *map(str, flags)]).params
    return given.pop("files"), {key: value for key, value in given.items() if value}


def assert_same(result, record):
    for key, value in record.items():
        if key in ("probabilities", "levels_db", "scores", "heard", "clarity") and value is not None:
            np.testing.assert_allclose(getattr(result, key), value, atol=1e-3 if key != "scores" else 1e-12)
        elif key != "file":
            assert json.loads(json.dumps(getattr(result, key), default=np.ndarray.tolist)) == value, key


@pytest.mark.parametrize("name, save, flags", FORMATS, ids=[item[0] for item in FORMATS])
def test_every_format(sedan, name, save, flags):
    save(name)
    files, keywords = as_python(name, flags)
    record = json_of(sedan("estimate", name, *flags, "--json"))
    assert_same(sedan_cli.estimate_file(files, **keywords), record)
    capture = sedan_cli.read(files, **keywords)
    np.testing.assert_array_equal(capture.samples, X)
    assert (capture.read_as, list(capture.warnings)) == (record["read_as"], record["warnings"])


@pytest.mark.slow
def test_sound(sedan):
    name = saved(np.vstack([in_the_open(talkers(2)), np.zeros(4 * RATE)]), "room.flac")
    result = sedan_cli.estimate_file(name, band=(300, 6000), plot="who.png")
    assert_same(result, json_of(sedan("estimate", name, "--band", "300:6k", "--json")))
    assert (result.method, result.count, result.sample_rate) == ("wideband", 2, RATE)
    assert result.warnings == ("dropped dead channel 5 (counting from 1)",)
    assert result.activity.shape[1] == len(result.times)
    assert Path("who.png").exists()
    assert sedan_cli.read(name, channels=range(2, 5)).samples.shape == (3, 4 * RATE)


def test_every_flag_is_a_keyword():
    flags = {flag for parameter in command.params for flag in parameter.opts} - {"files", "--json"}
    assert flags == set(map(as_flag, parsers_of(ReadOptions) | parsers_of(CountOptions)))


@pytest.mark.parametrize(
    "keywords, flags",
    [
        ({"method": "mdl", "remove_mean": True}, ["--method", "mdl", "--remove-mean"]),
        ({"channels": [2, 3, 4, 5, 7]}, ["--channels", "2-5,7"]),
        ({"channels": np.arange(1, 7), "dynamic_range": 0}, ["--channels", "1-6", "--dynamic-range", "0"]),
        ({"dynamic_range_db": 1.5, "max_sources": 2}, ["--dynamic-range", "1.5 dB", "--max-sources", 2]),
        ({"method": "sedan", "option": {"covariance": "sign"}}, ["--method", "sedan", "--option", "covariance=sign"]),
        ({"method": "coarray", "positions": np.arange(16) / 2}, ["--method", "coarray", "--positions", "0:0.5:7.5"]),
        ({"smoothing": 3, "sample_rate": 48e3}, ["--smoothing", 3, "--sample-rate", "48k"]),
    ],
)
def test_python_values_mean_what_the_flags_do(sedan, keywords, flags):
    np.save("x.npy", matrix() + 3)
    assert_same(sedan_cli.estimate_file("x.npy", **keywords), json_of(sedan("estimate", "x.npy", *flags, "--json")))


def test_a_function_as_the_method_and_a_numpy_type():
    PAIRS.astype("<i2").tofile("x.iq")
    result = sedan_cli.estimate_file(Path("x.iq"), method=lambda data: data.n_sensors - 1, dtype=np.int16, sensors=8)
    assert (result.count, result.others["auto"]) == (7, 3)
    assert isinstance(result, sedan_cli.Estimate)


def test_windows(sedan):
    np.save("x.npy", np.hstack([matrix(sources=1), matrix(), matrix()[:, :30]]))
    timeline = sedan_cli.estimate_file("x.npy", window=100, sample_rate=50)
    assert timeline.counts == [1, 3]
    assert [(window.start, window.stop, window.time_s) for window in timeline.windows] == [(0, 100, 0), (100, 200, 2)]
    assert timeline.warnings[0] in sedan("estimate", "x.npy", "--window", 100).stderr


@pytest.mark.parametrize(
    "call, file, keywords, words",
    [
        (sedan_cli.read, "missing.npy", {}, "missing.npy: cannot read it"),
        (sedan_cli.read, "x.npy", {"method": "mdl"}, "unknown keyword 'method'"),
        (sedan_cli.read, "x.npy", {"channels": [0, 1]}, "counting from 1"),
        (sedan_cli.read, "x.npy", {"fft_size": 64}, "goes with --frequency"),
        (sedan_cli.estimate_file, "x.npy", {"remove_maen": True}, "did you mean 'remove_mean'"),
        (sedan_cli.estimate_file, "x.npy", {"remove_mean": "no"}, "True or False"),
        (sedan_cli.estimate_file, "x.npy", {"sensors": 2.5}, "whole number"),
        (sedan_cli.estimate_file, "x.npy", {"max_sources": 0}, "at least 1"),
        (sedan_cli.estimate_file, "x.npy", {"method": "wideband"}, "x.npy: wideband takes real waveforms"),
        (sedan_cli.estimate_file, ["x.npy", "x.npy"], {}, "channel_files=True"),
        (sedan_cli.estimate_file, np.ones((4, 9)), {}, "call 'estimate'"),
    ],
)
def test_mistakes_name_their_cause(call, file, keywords, words):
    np.save("x.npy", matrix())
    with pytest.raises(InputError, match=words):
        call(file, **keywords)


def test_a_compressed_file_of_positions_keeps_its_rising_column():
    positions = np.column_stack([np.arange(16) / 2, np.zeros(16)])
    np.savetxt("positions.csv.gz", positions, delimiter=",")
    np.save("x.npy", matrix())
    assert "issm" in sedan_cli.estimate_file("x.npy", positions="positions.csv.gz").others


@pytest.mark.parametrize("method", ["mdl", "sedan", "paths"])
@pytest.mark.parametrize("options", [{}, {"forward_backward": True}, {"smoothing": 2}, {"smoothing": 7}])
@pytest.mark.parametrize("shape", [(8, 1), (8, 2), (2, 9)])
def test_a_matrix_its_file_and_a_run_agree_on_what_is_too_small(method, options, shape):
    def is_counted(function, source):
        try:
            return function(source, method=method, **options).count >= 0
        except InputError as error:
            assert "too small" in str(error) or "cannot follow smoothing" in str(error)
            return False

    x = matrix(*shape, 1)
    np.save("x.npy", x)
    in_memory = is_counted(sedan_cli.estimate, x)
    assert in_memory == is_counted(partial(sedan_cli.estimate_file, sensors_in="rows"), "x.npy")
    if method != "paths" or not options:
        described = BUILT_IN[method]
        assert in_memory == bool(described.largest_count(Layout.line(shape[0]), shape[1], described.settings(options)))


def test_an_option_chooses_the_method_as_its_flag_does():
    noise = np.random.default_rng(0).normal(size=(4, 8000))
    soundfile.write("x.wav", 0.1 * (noise + np.array([np.roll(noise[0], 2 * row) for row in range(4)])).T, 16000)
    for name, value, method in [
        ("max_sources", 3, "wideband"),
        ("dynamic_range", 20, "wideband"),
        ("smoothing", 2, "auto"),
    ]:
        for keywords in ({name: value}, {"option": f"{name}={value}"}):
            assert sedan_cli.estimate_file("x.wav", **keywords).method == method
