"""Open a file by what it holds. Each format's library is imported only when it is needed."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError, blaming, describe
from sedan_cli.files import NotTextError
from sedan_cli.recordings.narrowband import stft_bin
from sedan_cli.recordings.readers.npy import npz_variables, open_npy
from sedan_cli.recordings.readers.raw import open_raw, sample_type
from sedan_cli.recordings.readers.text import open_text
from sedan_cli.recordings.recording import MAX_SENSORS, ReadOptions, Recording, StoredMatrix, Warn, oriented
from sedan_cli.recordings.variables import choose

_SUFFIXES = {
    "NumPy .npy": (".npy",),
    "NumPy .npz": (".npz",),
    "MATLAB": (".mat",),
    "HDF5": (".h5", ".hdf5", ".hdf"),
    "audio": (".wav", ".flac", ".w64", ".rf64"),
    "SigMF": (".sigmf-meta", ".sigmf-data", ".sigmf"),
    "text": (".csv", ".tsv", ".txt"),
}
_SIGNATURES = {
    "NumPy .npy": (b"\x93NUMPY",),
    "NumPy .npz": (b"PK\x03\x04",),
    "HDF5": (b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3 MAT"),
    "MATLAB": (b"MATLAB 5.0 MAT",),
    "audio": (b"RIFF", b"RIFX", b"RF64", b"riff\x2e\x91", b"fLaC"),
}


@contextmanager
def open_recording(paths: Sequence[Path], options: ReadOptions, warn: Warn, by_channel: bool) -> Iterator[Recording]:
    """One file, or with ``by_channel`` one file for each sensor."""
    if paths[0].suffix.lower() == ".sigmf-collection":
        from sedan_cli.recordings.readers.sigmf import collection_members

        with _explained("a SigMF"):
            paths, by_channel = collection_members(paths[0]), True
    with ExitStack() as open_files:
        if by_channel:
            recording = _join_channels(paths, options, open_files, warn)
        else:
            recording = _open_file(paths[0], options, open_files, warn)
        if options.sensors not in (None, recording.sensors):
            raise InputError(f"it has {recording.sensors} sensors, not the {options.sensors} of --sensors")
        if recording.sensors > MAX_SENSORS:
            raise InputError(
                f"it reads as {recording.sensors} sensors × {recording.snapshots} snapshots, past the limit of "
                f"{MAX_SENSORS} sensors; if that is the wrong way round, pass --sensors"
            )
        if options.frequency is not None:
            recording = stft_bin(recording, options.frequency, options.fft_size)
        elif recording.is_audio:
            warn("the raw samples were counted, where one sound can fill many components; choose a --frequency")
        yield recording


def _open_file(path: Path, options: ReadOptions, open_files: ExitStack, warn: Warn) -> Recording:
    with _explained("a"):
        kind = _identify(path, options)
    if options.variable is not None and kind not in ("NumPy .npz", "MATLAB", "HDF5"):
        warn(f"--variable has no effect on a {kind} file")
    if options.iq_pairs and kind != "text":
        raise InputError(f"--iq-pairs is for text, and this is a {kind} file")
    with _explained(f"a {kind}"):
        stored = _open_kind(kind, path, options, open_files)
    recording = stored if isinstance(stored, Recording) else oriented(stored, options, warn)

    def fetch(start: int, stop: int) -> Array:
        with _explained(f"a {kind}"):
            return recording.fetch(start, stop)

    return replace(recording, fetch=fetch)


def _identify(path: Path, options: ReadOptions) -> str:
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise InputError("it is empty")
    if not path.is_file():
        raise InputError("it is a pipe or device; save it to a file first")
    found = next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)
    named = next((kind for kind, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes), None)
    if found and named and found != named and (found, named) != ("HDF5", "MATLAB"):
        raise InputError(f"it is named {path.suffix} but holds {found} data; rename it to {_SUFFIXES[found][0]}")
    if found:
        return found
    if named == "SigMF" and (options.dtype is None or path.with_suffix(".sigmf-meta").exists()):
        return named
    if options.dtype is not None and named in (None, "SigMF"):
        return "raw"
    # MATLAB v4 has no signature, and HDF5 may have its own after a user block.
    if named in ("NumPy .npy", "NumPy .npz", "audio") or (named == "MATLAB" and b"\0" not in head):
        raise InputError(f"it is named {path.suffix} but is not a {named} file: it is truncated or wrongly named")
    return named or "text"


def _open_kind(kind: str, path: Path, options: ReadOptions, open_files: ExitStack) -> Recording | StoredMatrix:
    match kind:
        case "NumPy .npy":
            return open_npy(path)
        case "NumPy .npz":
            return choose(npz_variables(path), options)
        case "MATLAB":
            from sedan_cli.recordings.readers.matlab import mat_variables

            return choose(mat_variables(path), options)
        case "HDF5":
            from sedan_cli.recordings.readers.hdf5 import hdf5_variables

            return choose(hdf5_variables(path, open_files), options)
        case "audio":
            from sedan_cli.recordings.readers.audio import open_audio

            return open_audio(path, open_files)
        case "SigMF":
            from sedan_cli.recordings.readers.sigmf import open_sigmf

            return open_sigmf(path)
        case "raw":
            if options.sensors is None:
                raise InputError("raw samples need --sensors as well as --dtype")
            return open_raw(path, sample_type(options.dtype or ""), options.sensors)
    try:
        return open_text(path, options.iq_pairs)
    except NotTextError as error:
        raise InputError(f"{error}; for raw samples, pass --dtype and --sensors") from error


def _join_channels(paths: Sequence[Path], options: ReadOptions, open_files: ExitStack, warn: Warn) -> Recording:
    # GNU Radio's file sink writes complex64.
    single = replace(options, sensors=1, sensors_in=None, dtype=options.dtype or "complex64")
    channels = []
    for path in paths:
        with blaming(path):
            channels.append(_open_file(path, single, open_files, warn))
            if channels[-1].sensors != 1:
                raise InputError(f"it has {channels[-1].sensors} channels, where --channel-files takes one a file")
            if channels[-1].sample_rate != channels[0].sample_rate:
                raise InputError(f"its sample rate differs from that of {paths[0]}")
    shortest, longest = min(c.snapshots for c in channels), max(c.snapshots for c in channels)
    if shortest < longest:
        warn(f"the files hold from {shortest} to {longest} samples; the first {shortest} of each were used")
    return replace(
        channels[0],
        sensors=len(channels),
        snapshots=shortest,
        fetch=lambda start, stop: np.vstack([channel.fetch(start, stop) for channel in channels]),
        description=f"one file a channel, in the order given; {channels[0].description}",
    )


@contextmanager
def _explained(a_kind: str) -> Iterator[None]:
    """The libraries report a damaged file with almost any exception."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    except Exception as error:
        raise InputError(
            f"cannot read it as {a_kind} file: it is truncated, damaged or wrongly named ({describe(error)[:200]})"
        ) from error
