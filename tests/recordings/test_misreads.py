"""Files that are easily misread. Each holds two sources on eight sensors, unless its test says otherwise."""

import gzip
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.io import savemat

import sedan_cli
from tests.helpers import matrix
from tests.recordings.test_real_files import OTHER, REAL, X, assert_reads, collection, kraken, read, sigmf

SAMPLES = (REAL.T * 1000).round().astype(np.int16)


def zipped(name, folders):
    """``folders`` maps each folder to a function that writes its files."""
    with zipfile.ZipFile(name, "w") as archive:
        for folder, write in folders.items():
            for file in write():
                archive.write(file, f"{folder}/{file}")


def appended(name, *arrays):
    with open(name, "wb") as file:
        for array in arrays:
            np.save(file, array)
    return name


def times(name, **keywords):
    return [window.time_s for window in sedan_cli.estimate_file(name, method="mdl", **keywords).windows]


def test_a_collection_reads_the_members_beside_it(refusal):
    zipped("x.zip", {"a": lambda: collection(OTHER, lambda n: [{}]), "b": lambda: collection(X, lambda n: [{}])})
    assert_reads(X, "x.zip", variable="b/all.sigmf-collection")
    assert_reads(OTHER, "x.zip", variable="a/all.sigmf-collection")
    for kept in (slice(1), slice(-2)):
        zipped(
            "x.zip", {"a": lambda: collection(X, lambda n: [{}]), "b": lambda k=kept: collection(X, lambda n: [{}])[k]}
        )
        assert "member of the collection is missing" in refusal("x.zip", "--variable", "b/all.sigmf-collection")


def test_the_only_collection_finds_its_members_in_any_one_folder():
    files = collection(X, lambda n: [{}])
    zipped("x.zip", {".": lambda: files[:1], "channels": lambda: files[1:]})
    assert_reads(X, "x.zip")


def test_metadata_never_take_another_folders_samples(refusal):
    zipped("x.zip", {"a": lambda: sigmf("rec", X), "b": lambda: sigmf("rec", X)[:1]})
    assert "b/rec.sigmf-data, are missing" in refusal("x.zip", "--variable", "b/rec")
    assert_reads(X, "x.zip", variable="a/rec")


@pytest.mark.parametrize("packed", [[0], [0, 1]])
def test_a_compressed_pair_opens_by_either_name(packed):
    names = sigmf("x", X)
    for index in packed:
        Path(f"{names[index]}.gz").write_bytes(gzip.compress(Path(names[index]).read_bytes()))
        Path(names[index]).unlink()
        names[index] += ".gz"
    for name in names:
        assert_reads(X, name)


def test_a_variable_is_not_matched_by_another_number(refusal):
    np.savez("x.npz", **{"snr_10": X, "run_1_2": X, "a_b": X, "a-b": OTHER})
    assert "did you mean 'snr_10'" in refusal("x.npz", "--variable", "snr_-10")
    assert "did you mean 'run_1_2'" in refusal("x.npz", "--variable", "run12")
    assert "could be any of" in refusal("x.npz", "--variable", "ab")
    assert_reads(X, "x.npz", variable="SNR-10")


def test_appended_positions_and_covariances_are_no_snapshots(refusal):
    positions = np.arange(16.0).reshape(8, 2) ** 2
    assert_reads(X, appended("x.npy", X, positions))
    assert_reads(REAL, appended("x.npy", positions, REAL))
    assert_reads(X, appended("x.npy", X, X @ X.conj().T))
    found, warnings = read(appended("x.npy", *np.hsplit(X, 4), positions))
    np.testing.assert_array_equal(found, X)
    assert "passed over array5 (8 × 2)" in warnings[0]
    assert "choose with --variable" in refusal(appended("x.npy", X, REAL))


def test_a_negative_length_is_refused(refusal):
    np.save("x.npy", X)
    Path("x.npy").write_bytes(Path("x.npy").read_bytes().replace(b"(8, 1000)", b"(-1, 100)"))
    zipped("x.npz", {".": lambda: ["x.npy"]})
    for name in ("x.npy", "x.npz"):
        assert "negative length" in refusal(name)


def test_a_cut_matlab_v4_file_is_refused(refusal):
    savemat("x.mat", {"small": OTHER[:4, :9], "x": X}, format="4")
    assert_reads(X, "x.mat", variable="x")
    Path("x.mat").write_bytes(Path("x.mat").read_bytes()[:-99])
    assert "truncated" in refusal("x.mat", "--variable", "small")


@pytest.fixture
def wav():
    soundfile.write("x.wav", SAMPLES, 16000)
    return Path("x.wav").read_bytes()


def test_libsndfile_decides_the_encoding(wav):
    Path("x.wav").write_bytes(wav[:32] + struct.pack("<H", 8) + wav[34:])
    assert_reads(SAMPLES.T / 2**15, "x.wav")


@pytest.mark.parametrize("tag", [b"APETAGEX" + bytes(range(200)), b"ID3\x03" + bytes(300), b"TAG" + b"x" * 125])
def test_a_tag_after_the_riff_chunk(wav, tag):
    Path("x.wav").write_bytes(wav + tag)
    assert_reads(SAMPLES.T / 2**15, "x.wav")


@pytest.mark.parametrize(
    "tail", [b"<xml>recorder's notes</xml>" * 99, np.random.default_rng(0).bytes(4000), bytes(512)]
)
def test_unknown_bytes_after_the_riff_chunk_are_no_samples(wav, tail):
    Path("x.wav").write_bytes(wav + tail)
    found, warnings = read("x.wav")
    np.testing.assert_array_equal(found, SAMPLES.T / 2**15)
    assert "left out" in warnings[0]


@pytest.mark.parametrize("subtype, endian", [("PCM_16", "BIG"), ("PCM_24", "LITTLE"), ("FLOAT", "LITTLE")])
@pytest.mark.parametrize("kept", [0, 0.4])
def test_a_header_whose_two_lengths_are_stale(subtype, endian, kept):
    soundfile.write("x.wav", SAMPLES / 2**15, 16000, subtype, endian)
    whole, order = Path("x.wav").read_bytes(), endian.lower()
    start = whole.index(b"data") + 8
    stated = round(kept * (len(whole) - start))
    lengths = [length.to_bytes(4, order) for length in (start + stated - 8, stated)]
    Path("x.wav").write_bytes(whole[:4] + lengths[0] + whole[8 : start - 4] + lengths[1] + whole[start:])
    found, warnings = read("x.wav")
    np.testing.assert_allclose(found, SAMPLES.T / 2**15, atol=1e-4)
    assert "all were used" in warnings[0]


@pytest.mark.parametrize("name, subtype", [("x.ogg", "VORBIS"), ("x.opus", "OPUS"), ("x.mp3", "MPEG_LAYER_III")])
def test_lossy_audio_is_read_as_libsndfile_decodes_it(name, subtype):
    soundfile.write(name, np.tile(SAMPLES[:, :2], (9, 1)), 16000, subtype, format="MP3" if "mp3" in name else "OGG")
    assert_reads(soundfile.read(name)[0].T, name)


def octave_hdf5(group, name, kind, value=None):
    """As Octave's ``save -hdf5`` lays a variable out."""
    variable = group.create_group(name)
    variable.attrs["OCTAVE_NEW_FORMAT"], variable["type"] = np.uint8(1), np.bytes_(kind)
    return (
        variable.create_group("value") if value is None else variable.create_dataset("value", data=np.transpose(value))
    )


def test_octaves_hdf5_is_as_a_mat_file():
    with h5py.File("x.h5", "w") as file:
        fields = octave_hdf5(file, "s", "scalar struct")
        octave_hdf5(fields, "x", "matrix", REAL[:, :7])
        octave_hdf5(fields, "fs", "scalar", 8000.0)
        octave_hdf5(file, "notes", "string", np.ones((9, 9), "i1"))
    capture = sedan_cli.read("x.h5", sensors_in="rows")
    np.testing.assert_array_equal(capture.samples, REAL[:, :7])
    assert (capture.variable, capture.sample_rate) == ("s.x", 8000)
    assert_reads(REAL[:, :7], "x.h5", variable="s/value/x/value", sensors_in="rows")


def test_times_keep_the_gaps_of_sigmf():
    sigmf("x", X, [{"global_index": 70}, {"sample_start": 500, "global_index": 5_000_070}])
    assert times("x.sigmf-meta", window=250) == [0, 0.00025, 5, 5.00025]
    assert times("x.sigmf-meta", window=25, frequency=1e5, fft_size=20) == [0, 0.00025, 5]
    sigmf("x", X, [{"datetime": "2026-01-01T00:00:59.5Z"}, {"sample_start": 500, "datetime": "2026-01-01T00:01:02Z"}])
    assert times("x.sigmf-meta", window=500) == [0, 2.5]
    tunings = [{"sample_start": 250 * n, "frequency": (433e6, 868e6)[n % 2]} for n in range(4)]
    sigmf("x", X, tunings)
    assert times("x.sigmf-meta", window=250, variable="868MHz") == [0.00025, 0.00075]
    collection(X, lambda n: [{}, {"sample_start": 500, "global_index": 2000 + 100 * (n == 3)}])
    assert times("all.sigmf-collection", window=250) == [0, 0.00025, 0.0021]


def test_times_keep_the_gaps_of_kraken_frames():
    now = 1_790_000_000_000
    frames = [kraken(X[:5, :600], stamp_ms=now), kraken(X[:5, :0], kind=1), kraken(X[:5, :600], stamp_ms=now + 1250)]
    Path("x.iq").write_bytes(b"".join(frames))
    assert times("x.iq", window=300) == [0, 0.00025, 1.25, 1.25025]


def test_unsigned_samples_are_centred_once(count):
    codes = (3 * X.T.copy().view(np.float32) + 127.5).round().astype("u1")
    expected = (codes - 127.5).view(complex).T
    sigmf("x", X, [{"sample_start": start} for start in range(0, 1000, 50)], codes.tobytes(), datatype="cu8")
    assert_reads(expected, "x.sigmf-meta")
    names = [f"ch{n}.cu8" for n in range(8)]
    for n, name in enumerate(names):
        codes[:, 2 * n : 2 * n + 2].tofile(name)
    assert_reads(expected, *names, dtype="uint8", channel_files=True)


@pytest.mark.parametrize("header", ["time_s", "t", "", None])
def test_a_clock_that_starts_again_is_no_sensor(header):
    table = pd.DataFrame(REAL.T, np.arange(1000) % 600 / 10).add_prefix("ch")
    table.to_csv("x.csv", header=header is not None, index_label=header)
    assert_reads(REAL, "x.csv")


def test_a_clock_that_starts_again_in_an_array(count):
    np.save("x.npy", np.vstack([np.arange(1000) % 100, REAL]))
    assert (count("x.npy")["count"], count("x.npy")["sensors_used"]) == (2, 8)


def test_a_sensor_that_is_named_t_stays():
    pd.DataFrame(REAL.T, columns=list("mnopqrst")).to_csv("x.csv", index=False)
    assert_reads(REAL, "x.csv")


def test_averaging_is_doubted_where_the_array_is_no_line(count):
    np.save("ring.npy", matrix(5, 1000, 1, array="circular", angles_deg=(20,)))
    np.save("shuffled.npy", X[[0, 1, 6, 7, 2, 3, 4, 5]])
    for arguments in (["ring.npy", "--forward-backward"], ["shuffled.npy", "--forward-backward"]):
        assert "do not look like a uniform line's" in count(*arguments)["notes"][0]
    for trial, snr_db in enumerate([-8, 0, 10, 40]):
        np.save("line.npy", matrix(8, 200, 2, snr_db, trial=trial, angles_deg=(-20, 30), groups=(1, 1)))
        assert count("line.npy", "--forward-backward", "--smoothing", 2)["notes"] == []


def test_a_collection_whose_clock_runs_backwards(refusal):
    collection(X, lambda n: [{"global_index": 900 + n}, {"sample_start": 500, "global_index": 0}])
    assert "runs backwards" in refusal("all.sigmf-collection")
