"""Messages that name the true cause, and the way out."""

import csv
import io
import os
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sedan_cli
from tests.helpers import SEDAN, matrix
from tests.recordings.test_real_files import REAL, X, assert_reads


@pytest.mark.parametrize("head, name", [(b"\0\0\0\x20ftypM4A ", "M4A"), (b"\x1a\x45\xdf\xa3", "WebM")])
def test_audio_that_is_not_read_says_how_to_convert_it(refusal, head, name):
    Path("x.bin").write_bytes(head + bytes(4096 - len(head)))
    for flags in ([], ["--channel-files"]):
        assert name in refusal("x.bin", *flags)
        assert "ffmpeg -i" in refusal("x.bin", *flags)


@pytest.mark.parametrize("order", "<>")
def test_sac_files_are_named_with_flags_that_read_them(refusal, order):
    header = struct.pack(f"{order}70f40i", 0.01, *[-12345.0] * 69, *[-12345] * 6, 6, *[-12345] * 33).ljust(632)
    names = [f"{n}.sac" for n in range(8)]
    for name, trace in zip(names, REAL, strict=True):
        Path(name).write_bytes(header + trace.astype(f"{order}f4").tobytes())
    message = refusal(*names, "--channel-files")
    assert "format SAC" in message
    assert_reads(REAL, *names, channel_files=True, dtype=message.split("--dtype ")[1].split()[0], offset=632)


def test_one_channel_is_told_what_would_do(refusal, count):
    tones = np.exp(1j * np.outer([0.5, 1.7], np.arange(160))).sum(axis=0) + 0.1 * matrix(2, 160, 0)[0]
    soundfile.write("mono.wav", tones.real / 4, 8000)
    np.save("series.npy", tones)
    assert "--channel-files" in refusal("mono.wav")
    assert "--analytic --method paths" in refusal("mono.wav")
    assert count("mono.wav", "--analytic", "--method", "paths")["count"] == 2
    assert "time series, --method paths" in refusal("series.npy")
    assert count("series.npy", "--method", "paths")["count"] == 2


def test_a_plugin_in_another_language(refusal):
    Path("f.jl").write_text("f(X) = 1\n")
    assert "this is Julia" in refusal("x.npy", "--plugin", "f.jl")


def test_intensities_are_not_taken_for_waveforms():
    rng = np.random.default_rng(0)
    peaks = np.exp(-(((np.arange(1200) % 200 - np.array([[60], [80], [110]])) / 15) ** 2))
    np.save("spectra.npy", rng.uniform(size=(5, 3)) @ peaks + 0.01 * rng.normal(size=(5, 1200)))
    np.save("tone.npy", 2048 + 100 * np.cos(0.7 * np.arange(1200) + np.arange(5)[:, None]) + rng.normal(size=(5, 1200)))
    assert ["analytic" in sedan_cli.estimate_file(name).read_as for name in ("spectra.npy", "tone.npy")] == [
        False,
        True,
    ]


def test_a_run_of_channels_is_a_range(count):
    np.save("x.npy", matrix(40, 100))
    assert count("x.npy", "--channels", "1-30,32,33")["read_as"].endswith("channels 1-30, 32, 33")


def test_windows_do_not_repeat_a_warning_for_other_numbers():
    x = X.copy()
    for window in range(10):
        x[:, 100 * window : 100 * window + window + 1] = 0
    x[2, :500] = x[5, 500:] = 0
    np.save("x.npy", x)
    assert sedan_cli.estimate_file("x.npy", window=100, method="mdl").warnings == (
        "dropped 1 all-zero snapshot",
        "dropped dead channel 3 (counting from 1)",
        "dropped 2 all-zero snapshots",
        "dropped dead channel 6 (counting from 1)",
        "not shown: 8 warnings like these, with other numbers, in later windows",
    )


@pytest.mark.slow
def test_a_console_in_a_legacy_code_page():
    def output(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONUTF8": "1"}
        return subprocess.run([*SEDAN, *arguments], capture_output=True, check=True, env=environment).stdout

    listing = output("methods").decode("cp1252")
    assert "K - 3" in listing
    assert "?" not in listing
    np.save("天线.npy", X)
    assert (
        next(csv.DictReader(io.StringIO(output("estimate", "天线.npy", "--window", "500").decode())))["file"]
        == "天线.npy"
    )
