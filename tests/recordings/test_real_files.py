"""Files as real tools write them. Each holds two sources on eight sensors, unless its test says otherwise."""

import bz2
import gzip
import hashlib
import itertools
import json
import lzma
import struct
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import sedan_cli
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.diagnostics import has_phase_shifts
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.lags import find_lags
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.orientation import along
from sedan_cli.recordings.recording import StoredArray
from sedan_cli.scenes.drawing import draw_matrices
from sedan_cli.scenes.scene import Scene
from tests.helpers import SEDAN, matrix, shipped_experiments
from tests.recordings.test_formats import save_v73

X = matrix(8, 1000, 2, angles_deg=(-20, 30)).astype(np.complex64)
OTHER = matrix(8, 1000, 1, angles_deg=(55,)).astype(np.complex64)
REAL = np.random.default_rng(0).normal(size=(8, 2)) @ matrix(2, 1000, 0).real + 0.1 * matrix(8, 1000, 0).real
RAW = ["--dtype", "complex64", "--sensors", 8]


def read(*names, **options):
    """The matrix, which must also be what its pieces give, and the warnings."""
    warnings = []
    with open_recording(list(map(Path, names)), ReadOptions(**options), warnings.append) as recording:
        whole, cuts = recording.read(0, recording.snapshots), [0, 7, 137, 611, recording.snapshots]
        pieces = [recording.read(a, b) for a, b in itertools.pairwise(cuts) if a < b <= recording.snapshots]
    np.testing.assert_array_equal(np.hstack(pieces), whole[:, : sum(piece.shape[1] for piece in pieces)])
    return whole, warnings


def assert_reads(expected, *names, **options):
    found, warnings = read(*names, **options)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert warnings == []


def sigmf(stem, x, captures=({},), data=None, **info):
    core = {"datatype": "cf32_le", "num_channels": len(x), "sample_rate": 1e6, **info}
    captures = [{f"core:{key}": value for key, value in ({"sample_start": 0} | item).items()} for item in captures]
    metadata = {"global": {f"core:{key}": value for key, value in core.items()}, "captures": captures}
    Path(f"{stem}.sigmf-meta").write_text(json.dumps(metadata))
    Path(f"{stem}.sigmf-data").write_bytes(data or x.T.tobytes())
    return [f"{stem}.sigmf-meta", f"{stem}.sigmf-data"]


def collection(channels, captures):
    files = [name for n, x in enumerate(channels) for name in sigmf(f"ch{n}", x[None], captures(n))]
    streams = [{"name": f"ch{n}"} for n in range(len(channels))]
    Path("all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    return ["all.sigmf-collection", *files]


def archive(name, files, mode="w"):
    with tarfile.open(name, mode) as tar:
        for file in files:
            tar.add(file, file if file.endswith("collection") else f"{Path(file).stem}/{file}")


def test_a_sigmf_archive_of_two_recordings(refusal):
    archive("two.sigmf", sigmf("a", X) + sigmf("b", OTHER[:4]))
    assert "a (8 × 1000), b (4 × 1000); choose with --variable" in refusal("two.sigmf")
    assert_reads(X, "two.sigmf", variable="a")
    assert_reads(OTHER[:4], "two.sigmf", variable="b")


def test_sigmf_segments(sedan, refusal):
    tunings = [
        {"frequency": 433e6},
        {"sample_start": 400, "frequency": 868e6},
        {"sample_start": 1400, "frequency": 433e6},
    ]
    sigmf("x", np.hstack([X[:, :400], OTHER, X[:, 400:]]), tunings)
    assert "433MHz (8 × 1000), 868MHz (8 × 1000)" in refusal("x.sigmf-meta")
    assert_reads(X, "x.sigmf-meta", variable="433 mhz")
    assert "tuned to 433MHz, 868MHz" in sedan("estimate", "x.sigmf-meta", "--window", 200).stderr
    data = b"head" + X[:, :300].T.tobytes() + b"again" + X[:, 300:].T.tobytes() + b"end"
    sigmf("x", X, [{"header_bytes": 4}, {"sample_start": 300, "header_bytes": 5}], data, trailing_bytes=3)
    assert_reads(X, "x.sigmf-data")
    sigmf("x", X, [{"sample_start": 5000}], offset=5000, sha512=hashlib.sha512(X.T.tobytes()).hexdigest().upper())
    assert_reads(X, "x.sigmf-meta")
    sigmf("x", X, [{}, {"sample_start": 1500}])
    assert "truncated" in refusal("x.sigmf-meta")


def test_sigmf_collections(refusal):
    archive("all.sigmf", collection(X, lambda n: [{}]))
    assert_reads(X, "all.sigmf")
    collection(X, lambda n: [{"frequency": 433e6 if n < 4 else 868e6}])
    assert "different frequencies" in refusal("all.sigmf-collection")
    collection([x[100 * (n > 3) :] for n, x in enumerate(X)], lambda n: [{"global_index": 100}] if n > 3 else [{}])
    found, warnings = read("all.sigmf-collection")
    np.testing.assert_array_equal(found, X[:, 100:])
    assert "aligned" in warnings[0]
    gap = [{}, {"sample_start": 500, "global_index": 520}]
    collection([np.delete(X[0], range(500, 520)), *X[1:]], lambda n: [{}] if n else gap)
    np.testing.assert_array_equal(read("all.sigmf-collection")[0], np.delete(X, range(500, 520), axis=1))


@pytest.mark.parametrize("suffix, packer", [("gz", gzip), ("bz2", bz2), ("xz", lzma), ("zip", None)])
def test_compressed_files(refusal, suffix, packer):
    np.savetxt("x.csv", X, delimiter=",")
    np.save("x.npy", X)
    archive("x.sigmf", sigmf("x", X))
    for name in ("x.csv", "x.npy", "x.sigmf", "x.sigmf-data"):
        if packer:
            Path(f"{name}.{suffix}").write_bytes(packer.compress(Path(name).read_bytes()))
        else:
            with zipfile.ZipFile(f"{name}.zip", "w") as packed:
                for member in sigmf("x", X) if name == "x.sigmf" else [name]:
                    packed.write(member)
        Path(name).unlink()
        assert_reads(X, f"{name}.{suffix}")
    Path(f"x.npy.{suffix}").write_bytes(Path(f"x.npy.{suffix}").read_bytes()[:9000])
    assert "truncated" in refusal(f"x.npy.{suffix}")


def test_a_file_that_unpacks_past_the_limit_is_refused_in_little_memory(refusal, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_UNPACKED_BYTES", 32 << 20)
    Path("bomb.npy.gz").write_bytes(gzip.compress(bytes(1 << 20)) * 10_000)
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("x.npy", bytes(33 << 20))
    assert "size limit of 32 MiB" in refusal("bomb.zip")
    tracemalloc.start()
    assert "size limit of 32 MiB" in refusal("bomb.npy.gz")
    assert tracemalloc.get_traced_memory()[1] < 8 << 20
    tracemalloc.stop()


def test_a_variable_for_each_channel_or_frame(refusal):
    twelve = np.vstack([X, OTHER[:4]])
    savemat("x.mat", {"pos": np.ones((3, 12)), **{f"ch{n}": twelve[n] for n in sorted(range(12), key=str)}})
    for flags in ([], ["--sensors", 12]):
        assert "ch0 … ch11 (12 of 1 × 1000), pos (3 × 12)" in refusal("x.mat", *flags)
    assert_reads(twelve, "x.mat", variable="ch*")
    assert_reads(X[[3, 1]], "x.mat", variable="ch3,ch1")
    np.savez("frames.npz", **{f"frame{n}": part for n, part in enumerate(np.hsplit(X, 20))})
    assert_reads(X, "frames.npz", variable="frame*")
    np.savez("parts.npz", Q=X.imag, I=X.real)
    assert_reads(X, "parts.npz", variable="I,Q", iq_pairs=True)
    np.savez("timed.npz", x=X, t=np.arange(10_000) / 7)
    assert_reads(X, "timed.npz")
    np.savez("many.npz", **{f"{a}{b}": X for a in "abcdefgh" for b in "abcdefgh"})
    assert "and 44 more" in refusal("many.npz")


def test_a_cube_beside_a_smaller_matrix(refusal):
    savemat("x.mat", {"adc": X.reshape(8, 100, 10, order="F"), "steering": X[:, :181]})
    np.savez("x.npz", cube=X.reshape(8, 10, 100), calibration=X[:, :8])
    save_v73("v73.mat", adc=X.astype(complex).reshape(8, 100, 10, order="F"))
    for name in ("x.mat", "x.npz", "v73.mat"):
        assert "--sensors or --sensor-axis" in refusal(name)
        assert_reads(X, name, sensors=8)


def test_cubes(refusal):
    np.save("frames.npy", X.reshape(8, 10, 100).swapaxes(0, 1).copy())
    assert_reads(X, "frames.npy", sensor_axis=(2,))
    np.save("mimo.npy", X.reshape(2, 4, 1000).transpose(2, 0, 1).copy())
    assert_reads(X, "mimo.npy", sensors=8)
    np.save("twice.npy", X.reshape(8, 8, 125))
    assert "--sensor-axis 1 or --sensor-axis 2" in refusal("twice.npy", "--sensors", 8)
    np.save("iq.npy", X.view(np.float32).reshape(8, 1000, 2))
    assert "--iq-pairs" in refusal("iq.npy", "--sensors", 8)
    assert_reads(X, "iq.npy", iq_pairs=True)
    np.save("rows.npy", np.stack([X.real, X.imag], axis=1).reshape(16, 1000))
    assert "--sensors 8 if rows are I, Q" in refusal("rows.npy", "--iq-pairs")
    assert_reads(X, "rows.npy", iq_pairs=True, sensors=8)


@given(st.lists(st.integers(1, 4), min_size=2, max_size=5), st.booleans(), st.data())
def test_any_range_of_any_cube(shape, fortran, data):
    cube = np.arange(np.prod(shape)).reshape(shape)
    axis = data.draw(st.integers(0, len(shape) - 1))
    expected = np.moveaxis(cube, axis, 0).reshape(shape[axis], -1, order="F" if fortran else "C")
    start, stop = sorted(data.draw(st.integers(0, expected.shape[1])) for _ in range(2))
    found = along(StoredArray.of(cube, "", fortran), [axis], "").fetch(start, stop)
    np.testing.assert_array_equal(found, expected[:, start:stop])


def test_arrays_appended_to_one_file():
    for name, parts in (("frames.npy", np.array_split(X, 7, axis=1)), ("snapshots.npy", X.T)):
        with open(name, "wb") as file:
            for part in parts:
                np.save(file, part)
        assert_reads(X, name)


def octave(name, x):
    kind, spell = ("complex matrix", lambda z: f"({z.real},{z.imag})") if np.iscomplexobj(x) else ("matrix", str)
    rows = "".join(f" {' '.join(map(spell, row))}\n" for row in x.tolist())
    return f"# name: {name}\n# type: {kind}\n# rows: {len(x)}\n# columns: {x.shape[1]}\n{rows}\n\n"


def test_octave(refusal):
    head = "# Created by Octave 7.3.0, Mon Jan 01 00:00:00 2024 GMT <user@host>\n"
    Path("two.txt").write_text(head + octave("R", REAL) + octave("S", REAL[::-1]))
    assert "R (8 × 1000), S (8 × 1000)" in refusal("two.txt")
    assert_reads(REAL[::-1], "two.txt", variable="S")
    struct_head = "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
    Path("x.mat").write_text(head + struct_head + octave("X", X) + "# name: fs\n# type: scalar\n1000\n")
    assert_reads(X, "x.mat", variable="s.X")
    Path("cut.mat").write_text((head + octave("X", X))[:-900])
    assert "truncated" in refusal("cut.mat")
    np.savetxt("ascii.mat", REAL, "% .8e")
    assert_reads(REAL, "ascii.mat")


def test_columns_that_a_header_names(count, refusal):
    names = [f"{part}{n}" for part in "IQ" for n in range(8)]
    table = pd.DataFrame(np.vstack([X.real, X.imag]).T, columns=names)
    table.to_csv("iq.csv", index=False)
    assert_reads(X, "iq.csv")
    assert_reads(X, "iq.csv", iq_pairs=True)
    table.assign(gain=REAL[0]).to_csv("stray.csv", index=False)
    assert "not for 'gain'" in refusal("stray.csv")
    table = pd.DataFrame(REAL.T).add_prefix("mic").assign(time=np.arange(1000) // 3 / 100)
    table.to_csv("last.csv", index=False)
    table[["time", *table.columns[:8]]].to_csv("both.csv")
    table[:40].to_csv("short.csv", index=False)
    for name in ("last.csv", "both.csv", "short.csv"):
        assert_reads(REAL[:, : 40 if name == "short.csv" else None], name)
    np.save("timed.npy", np.vstack([np.arange(1000) / 100, REAL]))
    assert (count("timed.npy")["count"], count("timed.npy")["sensors_used"]) == (2, 8)


def test_raw_layouts(count, refusal):
    X.tofile("planar.c64")
    assert_reads(X, "planar.c64", dtype="complex64", sensors=8, sensors_in="rows")
    Path("header.c64").write_bytes(b"RIFF" * 6 + X.T.tobytes())
    assert_reads(X, "header.c64", dtype="complex64", sensors=8, offset=24)
    Path("header.c64").write_bytes(bytes(24) + X.T.tobytes())
    assert "--offset 24" in refusal("header.c64", *RAW)
    for centre in (127.4, 127.5, 128):
        (X.T.copy().view(np.float32) + centre).round().astype("u1").tofile("rtl.cu8")
        result = count("rtl.cu8", "--dtype", "uint8", "--sensors", 8)
        assert (result["count"], result["others"]["mdl"], result["warnings"]) == (2, 2, [])


def test_a_flag_without_effect(count, refusal):
    np.save("x.npy", X)
    assert "--offset has no effect" in refusal("x.npy", "--offset", 8)
    assert "--dtype has no effect on a NumPy .npy file" in refusal("x.npy", "--dtype", "int16")
    sigmf("x", X)
    assert "--sensor-axis has no effect" in refusal("x.sigmf-meta", "--sensor-axis", 1)
    assert "--sensors-in has no effect" in refusal("x.sigmf-meta", "--sensors-in", "rows")


def test_a_flag_need_apply_to_only_one_of_the_files(sedan):
    np.save("x.npy", X), np.save("y.npy", X), np.savez("z.npz", a=X, b=X[:3])
    assert sedan("estimate", "x.npy", "y.npy", "--variable", "a", code=2).stderr.count("--variable has no effect") == 2
    assert sedan("estimate", "x.npy", "z.npz", "--variable", "a").stderr == ""
    assert "background of" in sedan("estimate", "x.npy", "--background", "z.npz", "--variable", "a").stdout


def test_channel_files_in_the_shells_order(count):
    x = matrix(12, 1000, 2, angles_deg=(-20, 30)).astype(np.complex64)
    for number, channel in enumerate(x):
        channel.tofile(f"ch{number}.dat")
    flags = [*sorted(path.name for path in Path().iterdir()), "--channel-files", "--smoothing", 3]
    mend = count(*flags)["warnings"][0].split()[-2:]
    assert (count(*flags, *mend)["count"], count(*flags, *mend)["warnings"]) == (2, [])


def test_chosen_channels_keep_their_numbers(count, refusal):
    x = np.vstack([OTHER[:1] * 50, X])
    x[4] = np.nan
    np.save("x.npy", x)
    for flags in ([], ["--drop-nan"]):
        result = count("x.npy", "--channels", "2-6,7,8,9", *flags)
        assert (result["count"], result["sensors"], result["sensors_used"]) == (2, 8, 7)
        assert result["warnings"] == ["dropped channel 5 (counting from 1), which is all NaN or infinity"]
    assert "it has 9" in refusal("x.npy", "--channels", "2-10")
    assert "counting from 1" in refusal("x.npy", "--channels", "0-3")
    np.save("covariance.npy", X @ X.conj().T)
    assert count("covariance.npy", "--covariance", "--channels", "1-6")["count"] == 2


def test_wav_headers(refusal):
    samples = (REAL.T * 1000).round().astype(np.int16)
    for name, kind in (("x.wav", "WAV"), ("big.wav", "RF64"), ("x.w64", "W64"), ("x.aiff", "AIFF")):
        soundfile.write(name, samples, 16000, format=kind)
        assert_reads(samples.T / 2**15, name)
        Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:8000])
        assert "truncated" in refusal(f"cut-{name}")
    Path("bw64.wav").write_bytes(b"BW64" + Path("big.wav").read_bytes()[4:])
    whole = Path("x.wav").read_bytes()
    Path("tagged.wav").write_bytes(whole + b"LIST" + struct.pack("<I", 40) + bytes(40))
    Path("streamed.wav").write_bytes(whole[:40] + b"\xff" * 4 + whole[44:])
    for name in ("bw64.wav", "tagged.wav", "streamed.wav"):
        assert_reads(samples.T / 2**15, name)
    for claimed in (0, 1600):
        Path("stale.wav").write_bytes(whole[:40] + struct.pack("<I", claimed) + whole[44:])
        found, warnings = read("stale.wav")
        assert found.shape == (8, 1000)
        assert "the file holds 1,000" in warnings[0]


def test_flac_from_a_pipe():
    samples = np.tile((REAL.T * 1000).round().astype(np.int16), (20, 1))
    soundfile.write("x.flac", samples, 16000)
    stream = bytearray(Path("x.flac").read_bytes())
    stream[22:42] = bytes(20)  # the length and the checksum
    Path("x.flac").write_bytes(stream)
    assert_reads(samples.T / 2**15, "x.flac")


def test_i_and_q_as_audio_channels(count):
    soundfile.write("x.wav", OTHER[:4].T.copy().view(np.float32) / 20, 48000)
    result = count("x.wav", "--iq-pairs")
    assert (result["count"], result["sensors"], result["method"], result["warnings"]) == (1, 4, "auto", [])


@pytest.mark.parametrize("snr_db", [0, 20, 60])
def test_real_samples_of_a_tone(count, snr_db):
    tone = 10 ** (snr_db / 20) * np.cos(0.777 * np.arange(1000) + np.arange(8)[:, None])
    np.save("x.npy", tone + matrix(8, 1000, 0).real)
    assert "--analytic" in count("x.npy")["notes"][0]
    result = count("x.npy", "--analytic")
    assert (result["count"], result["others"]["mdl"], result["warnings"]) == (1, 1, [])
    assert count("x.npy", "--sample-rate", "8k", "--frequency", 990, "--fft-size", 32)["count"] == 1
    assert not has_phase_shifts(REAL)


def test_no_simulated_scene_is_out_of_step():
    configs = shipped_experiments()
    scenes = {scenario.scene for config in configs for scenario in config.scenarios if scenario.scene.snapshots > 100}
    scenes |= {
        Scene(m, 1000, 2, 20.0, echoes=3, echo_db=db, duty=duty) for m in (3, 8) for db in (0, 6) for duty in (0.03, 1)
    }
    assert not any(find_lags(x).are_sure for scene in scenes for x in draw_matrices(scene, 0, range(20)))


def test_hdf5_rates_links_and_cells(count, refusal):
    with h5py.File("samples.h5", "w") as file:
        file["time_data"], file["loop"] = REAL.T, h5py.SoftLink("/")
        file["time_data"].attrs["sample_freq"] = 16000.0
        file["latest"] = h5py.SoftLink("time_data")
    assert "STFT bin at 2000 Hz" in count("samples.h5", "--frequency", 2000, "--fft-size", 16)["read_as"]
    assert_reads(REAL, "samples.h5", variable="latest")
    with h5py.File("linked.h5", "w") as file:
        file["x"] = h5py.ExternalLink("samples.h5", "time_data")
    assert_reads(REAL, "linked.h5")
    Path("samples.h5").unlink()
    assert "link to samples.h5, which is missing" in refusal("linked.h5")

    save_v73("cells.mat", **{"#refs#/b": X.astype(complex), "#refs#/c": OTHER.astype(complex)})
    with h5py.File("cells.mat", "r+") as file:
        file.create_dataset("rx", data=[[file["#refs#/b"].ref], [file["#refs#/c"].ref]], dtype=h5py.ref_dtype)
        file["rx"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert "rx{1} (8 × 1000), rx{2} (8 × 1000)" in refusal("cells.mat")
    assert_reads(OTHER, "cells.mat", variable="rx{2}")


@pytest.mark.slow
def test_blosc_with_and_without_its_package():
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", data=X.round(), **hdf5plugin.Blosc())
    assert "2 (auto)" in subprocess.run([*SEDAN, "estimate", "x.h5"], capture_output=True, text=True).stdout
    Path("hdf5plugin.py").write_text("raise ImportError")
    errors = subprocess.run([*SEDAN, "estimate", "x.h5"], capture_output=True, text=True).stderr
    assert "compressed with Blosc, which h5py lacks: pip install hdf5plugin" in errors


@pytest.mark.parametrize(
    "libver, more", [("earliest", "pass"), ("latest", "pass"), ("latest", "file.swmr_mode = True")]
)
def test_hdf5_that_is_still_being_written(libver, more):
    np.save("x.npy", X)
    program = f"import h5py, numpy; file = h5py.File('x.h5', 'w', libver={libver!r}); file['x'] = numpy.load('x.npy')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-uc", f"{program}; {more}; file.flush(); print(); input()"], **pipes
    ) as writer:
        writer.stdout.readline()
        try:
            said = read("x.h5")[1][0]
        except ValueError as error:
            said = str(error)
        writer.communicate(b"\n")
    assert "still open in the program that writes it" in said


def kraken(x, kind=0, frequency=433_000_000, in_sync=1, stamp_ms=0):
    """Packed as the firmware's Python packs it, with native alignment."""
    fields = [
        0x2BF7B95A,
        kind,
        b"kraken5",
        0,
        len(x),
        0,
        frequency,
        2_400_000,
        1_200_000,
        x.shape[1],
        stamp_ms,
        0,
        0,
        0,
        3,
        32,
        0,
    ]
    flags = [in_sync, in_sync, 6, kind == 3]
    return struct.pack("II16sIIIQQQIQIIQIII" + "I" * 229, *fields, *[0] * 32, *flags, *[0] * 193) + x.tobytes()


def test_kraken_frames(sedan, count, refusal):
    first, second = kraken(X[:5, :600]), kraken(X[:5, 600:])
    others = kraken(OTHER[:5], kind=3) + kraken(OTHER[:5, :0], kind=1) + kraken(OTHER[:5], in_sync=0)
    Path("x.iq").write_bytes(others + first + bytes(1 << 18) + others + second)
    assert_reads(X[:5], "x.iq")
    assert "2 data frames (left out: 2 calibration, 2 dummy, 2 unsynchronised)" in count("x.iq")["read_as"]
    # Before it lie 4,600 samples at 1.2 MHz, of which 4,000 were left out.
    assert ",600,900,0.003833333," in sedan("estimate", "x.iq", "--window", 300).stdout
    Path("x.iq").write_bytes(first + second[:-9])
    assert "last frame is truncated" in count("x.iq")["warnings"][0]
    Path("x.iq").write_bytes(first + kraken(OTHER[:5], frequency=868_000_000))
    assert "433MHz (5 × 600), 868MHz (5 × 1000)" in refusal("x.iq")
    Path("x.iq").write_bytes(kraken(OTHER[:5], kind=3))
    assert "only 1 calibration" in refusal("x.iq")


@pytest.mark.parametrize("name", ["planar.c64", "cube.npy", "cube.h5", "frames.iq"])
def test_windows_keep_memory_flat(sedan, name):
    x = np.tile(X, 200)
    x.tofile("planar.c64")
    np.save("cube.npy", x.reshape(8, 2, -1).swapaxes(0, 1).copy())
    with h5py.File("cube.h5", "w") as file:
        file["x"] = x.reshape(8, 50, -1)
    Path("frames.iq").write_bytes(b"".join(map(kraken, np.hsplit(x, 5))))
    flags = [
        "--sensors",
        8,
        "--method",
        "mdl",
        "--window",
        3000,
        *[*RAW[:2], "--sensors-in", "rows"] * ("c64" in name),
    ]
    sedan("estimate", name, *flags)
    tracemalloc.start()
    sedan("estimate", name, *flags)
    assert tracemalloc.get_traced_memory()[1] < 0.2 * x.nbytes
    tracemalloc.stop()


def test_a_header_still_pairs_columns_when_the_last_has_no_values(sedan):
    rows = np.random.default_rng(0).normal(size=(40, 7))
    np.savetxt("x.csv", rows, delimiter=",", header="I0,I1,I2,I3,Q0,Q1,Q2,Q3", comments="")
    assert "not for 'I3'" in sedan("estimate", "x.csv", code=2).stderr


def test_sigmf_numbers_as_json_allows_them(sedan):
    x = np.random.default_rng(0).normal(size=(4, 200)).astype(np.complex64) * (1 + 1j)
    assert "4 sensors" in sedan("estimate", sigmf("a", x, num_channels=4.0)[0]).stdout
    assert "core:sample_rate" in sedan("estimate", sigmf("a", x, sample_rate="n/a")[0], code=2).stderr


def test_numbers_beside_a_matlab_object(public_data):
    assert sedan_cli.read(public_data / "with_object.mat", variable="data{16}").samples.shape == (32, 1750)
