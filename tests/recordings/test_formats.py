"""One matrix in every binary format, and the ways in which files go wrong."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from scipy.io import savemat
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann
from sigmf import SigMFCollection, SigMFFile

from sedan_cli import estimate
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.options import ReadOptions
from tests.helpers import json_of, matrix

# Whole numbers, so that every format holds them exactly.
X = (matrix(8, 160) * 4).round()
PAIRS = X.T.copy().view(float)


def save_v73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, x in variables.items():
            stored = np.ascontiguousarray(x.T)
            file[name] = stored.view([("real", "<f8"), ("imag", "<f8")]) if x.dtype.kind == "c" else stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, x=X):
    with h5py.File(path, "w") as file:
        file["run/1/samples"], file["run/1/time"], file["note"] = x, np.arange(160), "text"


def save_sigmf(path, datatype="ci16_le", part="<i2", pairs=PAIRS):
    data = Path(path).with_suffix(".sigmf-data")
    pairs.astype(part).tofile(data)
    meta = SigMFFile(data_file=data, global_info={"core:datatype": datatype, "core:num_channels": pairs.shape[1] // 2})
    meta.add_capture(0)
    meta.tofile(path, toarchive=Path(path).suffix == ".sigmf")


def save_collection(path):
    members = [f"ch{channel}.sigmf-meta" for channel in range(8)]
    for member, pairs in zip(members, np.hsplit(PAIRS, 8), strict=True):
        save_sigmf(member, pairs=pairs)
    SigMFCollection(members).tofile(path)


def save_channels(path):
    for channel, samples in enumerate(X):
        np.append(samples, [1] * (channel % 2)).astype(np.complex64).tofile(f"ch{channel}.dat")


RAW = ["--sensors", 8, "--dtype"]
SAVERS = [
    ("x.npy", lambda p: np.save(p, X), []),
    ("tall.npy", lambda p: np.save(p, X.T), []),
    ("big-endian.npy", lambda p: np.save(p, X.T.astype(">c8", order="C")[None]), []),
    ("x.npz", lambda p: np.savez_compressed(p, x=X, rate=1e6, angles=[1, 2, 3], cov=X @ X.conj().T), []),
    ("v4.mat", lambda p: savemat(p, {"X": X}, format="4"), []),
    ("v5.mat", lambda p: savemat(p, {"X": X.T, "fs": 1.0, "pos": np.ones((8, 3)), "who": "me"}), []),
    ("v7.mat", lambda p: savemat(p, {"X": X, "A": X[:, :3]}, do_compression=True), ["--variable", "X"]),
    ("struct.mat", lambda p: savemat(p, {"capture": {"iq": X, "fs": 1.0}}), []),
    ("v73.mat", lambda p: save_v73(p, X=X, fs=np.ones((1, 1))), []),
    ("x.h5", save_hdf5, []),
    ("x.sigmf-meta", save_sigmf, []),
    ("wide.sigmf-meta", lambda p: save_sigmf(p, "cf64_be", ">f8"), []),
    ("x.sigmf", save_sigmf, []),
    ("x.sigmf-collection", save_collection, []),
    ("x.bin", lambda p: PAIRS.astype("<f4").tofile(p), [*RAW, "complex64"]),
    ("x.iq", lambda p: PAIRS.astype(">i2").tofile(p), [*RAW, "ci16_be"]),
    ("x.cu8", lambda p: (PAIRS + 128).astype("u1").tofile(p), [*RAW, "uint8"]),
    ("ch0.dat", save_channels, [*(f"ch{n}.dat" for n in range(1, 8)), "--channel-files"]),
    ("x.csv", lambda p: np.savetxt(p, X, delimiter=","), []),
]


@pytest.mark.parametrize("name, save, flags", SAVERS, ids=[saver[0] for saver in SAVERS])
def test_every_format_gives_the_same_count_and_scores(sedan, name, save, flags):
    save(name)
    for method in ("auto", "sedan"):
        result = json_of(sedan("estimate", name, *flags, "--json", "--method", method))
        assert (result["count"], result["method"], result["sensors"], result["snapshots"]) == (3, method, 8, 160)
        np.testing.assert_allclose(result["scores"], estimate(X, method).scores, atol=1e-8)
    windows = sedan("estimate", name, *flags, "--json", "--window", 70, "--hop", 45).stdout.splitlines()
    expected = [round(estimate(X[:, start : start + 70]).clarity, 4) for start in (0, 45, 90)]
    assert [json.loads(line)["clarity"] for line in windows] == expected


@pytest.mark.parametrize("name, save, flags", SAVERS[:-2], ids=[saver[0] for saver in SAVERS[:-2]])
@pytest.mark.parametrize("kept", [0, 0.01, 0.31])
def test_a_truncated_file_is_refused(sedan, name, save, flags, kept):
    save(name)
    victim = Path(name.replace("-meta", "-data"))
    victim.write_bytes(victim.read_bytes()[: int(kept * victim.stat().st_size)])
    errors = sedan("estimate", name, *flags, code=2).stderr
    assert errors.startswith(f"error: {name}: ")
    assert "truncated" in errors or "empty" in errors


def test_a_cut_at_a_whole_sample_is_caught_by_the_checksum(sedan):
    save_sigmf("x.sigmf-meta")
    PAIRS[:100].astype("<i2").tofile("x.sigmf-data")
    assert "truncated" in sedan("estimate", "x.sigmf-data", code=2).stderr


@pytest.mark.parametrize("name", ["x.wav", "x.flac"])
def test_audio_samples(sedan, name):
    soundfile.write(name, X.real.T.astype(np.int16), 8000)
    result = json_of(sedan("estimate", name, "--json"))
    np.testing.assert_allclose(result["scores"], estimate(X.real).scores, atol=1e-8)
    Path(name).write_bytes(Path(name).read_bytes()[:700])
    assert "truncated" in sedan("estimate", name, code=2).stderr


def test_a_frequency_picks_its_stft_bin(sedan):
    rng = np.random.default_rng(0)
    spectrum = np.fft.rfft(rng.normal(size=(3, 80_000)))
    hertz = np.fft.rfftfreq(80_000, 1 / 8000)
    spectrum[2, hertz < 2000] = 0
    delays = np.outer(np.arange(8), [-0.8, 0.1, 0.9]) * 1.5e-4
    sound = np.fft.irfft((np.exp(-2j * np.pi * delays[..., None] * hertz) * spectrum).sum(axis=1))
    sound = (sound + 0.2 * rng.normal(size=sound.shape)) / 20
    soundfile.write("room.wav", sound.T, 8000, subtype="DOUBLE")
    assert [json_of(sedan("estimate", "room.wav", "--json", "--frequency", f))["count"] for f in (1500, 3000)] == [2, 3]
    assert "outside" in sedan("estimate", "room.wav", "--frequency", 4001, code=2).stderr
    with open_recording([Path("room.wav")], ReadOptions(frequency=1003, fft_size=256), print) as recording:
        reference = ShortTimeFFT(hann(256, sym=False), 128, 8000, scale_to="magnitude", phase_shift=None).stft(sound)
        np.testing.assert_allclose(recording.read(0, recording.snapshots), reference[:, 32, 1:625], atol=1e-12)
    windows = sedan("estimate", "room.wav", "--frequency", 1500, "--window", 50).stdout.splitlines()
    assert windows[2].startswith("room.wav,50,100,3.2,2,")


def test_pickles_are_never_loaded(sedan):
    class Check:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    np.save("x.npy", np.array([Check()]))
    np.savez("x.npz", x=np.array([Check()]))
    assert sedan("estimate", "x.npy", "x.npz", code=2).stderr.count("pickled") == 2
    assert not Path("sprung").exists()


def test_a_header_that_claims_too_much(sedan):
    with open("x.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (64, 10**10)})
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", (64, 10**10), complex, chunks=True)
    savemat("x.mat", {"x": np.ones((7, 9))})
    sizes = [np.array(shape, "<i4").tobytes() for shape in ((7, 9), (64, 2 * 10**9))]
    Path("x.mat").write_bytes(Path("x.mat").read_bytes().replace(*sizes))
    for flags in ([], ["--window", 100]):
        assert sedan("estimate", "x.npy", "x.h5", "x.mat", *flags, code=2).stderr.count("size limit of 8 GiB") == 3


@pytest.mark.parametrize(
    "name, words",
    [("x.mat", "holds NumPy .npy data"), ("x.csv", "holds NumPy .npy data"), ("x.wav", "rename it to .npy")],
)
def test_a_wrongly_named_file(sedan, name, words):
    np.save("x.npy", X)
    Path("x.npy").rename(name)
    assert words in sedan("estimate", name, code=2).stderr


@pytest.mark.parametrize(
    "name", ["x.npy", "x.npz", "x.mat", "x.h5", "x.wav", "x.sigmf", "x.sigmf-meta", "x.csv", "x.bin"]
)
def test_rubbish_is_refused(sedan, name):
    for content in (b"not what the name says\n" * 20, np.random.default_rng(0).bytes(999)):
        Path(name).write_bytes(content)
        assert sedan("estimate", name, code=2).stderr.startswith(f"error: {name}: ")


def test_several_candidates_are_listed(sedan):
    savemat("x.mat", {"before": X, "after": X, "fs": 1.0})
    assert "before (8 × 160), after (8 × 160); choose with --variable" in sedan("estimate", "x.mat", code=2).stderr
    assert "did you mean 'after'" in sedan("estimate", "x.mat", "--variable", "aftr", code=2).stderr
    np.save("cube.npy", np.ones((3, 4, 5)))
    assert "3 × 4 × 5" in sedan("estimate", "cube.npy", code=2).stderr


def test_public_recordings(sedan, public_data):
    def count(name, *flags):
        return json_of(sedan("estimate", public_data / name, "--json", *flags))

    four = count("data5.mat")
    assert (four["count"], four["variable"], four["others"]["sedan"], four["others"]["mdl"]) == (4, "data", 4, 22)
    one = count("damasdata150snaps2s1.mat")
    assert one["count"] in (1, 2)
    assert (one["others"]["sedan"], one["others"]["mdl"], round(one["levels_db"][1])) == (2, 6, -24)
    assert count("damasdata150snaps2s1.mat", "--dynamic-range", 20)["count"] == 1
    assert count("data_unc.mat", "--covariance")["count"] == 4
    logo = count("sigmf_logo.sigmf-meta")
    assert (logo["sensors"], logo["snapshots"]) == (2, 288_000)
    rows = []
    for name in ("matjl_v7_complex.mat", "matjl_v73_complex.mat"):
        assert "1 × 7 (sensors × snapshots), which is too small" in sedan("estimate", public_data / name, code=2).stderr
        with open_recording([public_data / name], ReadOptions(), print) as recording:
            rows.append(recording.read(0, 7))
    np.testing.assert_array_equal(*rows)
