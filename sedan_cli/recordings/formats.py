"""Open a file by what it holds."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError, blaming, describe
from sedan_cli.recordings.narrowband import stft_bin
from sedan_cli.recordings.readers import audio, hdf5, matlab, npy, raw, sigmf, text
from sedan_cli.recordings.readers.reader import Reader
from sedan_cli.recordings.recording import MAX_SENSORS, ReadOptions, Recording, Warn, oriented

READERS = (npy.NPY, npy.NPZ, matlab.MATLAB, hdf5.HDF5, audio.AUDIO, sigmf.SIGMF, text.TEXT)


@contextmanager
def open_recording(paths: Sequence[Path], options: ReadOptions, warn: Warn, by_channel: bool) -> Iterator[Recording]:
    """One file, or with ``by_channel`` one file for each sensor."""
    if paths[0].suffix.lower() == ".sigmf-collection":
        with _explained("a SigMF"):
            paths, by_channel = sigmf.collection_members(paths[0]), True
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
        reader = _identify(path, options)
    if options.variable is not None and not reader.has_variables:
        warn(f"--variable has no effect on a {reader.name} file")
    if options.iq_pairs and reader is not text.TEXT:
        raise InputError(f"--iq-pairs is for text, and this is a {reader.name} file")
    with _explained(f"a {reader.name}"):
        stored = reader.open(path, options, open_files)
    recording = stored if isinstance(stored, Recording) else oriented(stored, options, warn)

    def fetch(start: int, stop: int) -> Array:
        with _explained(f"a {reader.name}"):
            return recording.fetch(start, stop)

    return replace(recording, fetch=fetch)


def _identify(path: Path, options: ReadOptions) -> Reader:
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise InputError("it is empty")
    if not path.is_file():
        raise InputError("it is a pipe or device; save it to a file first")
    found = next((reader for reader in READERS if head.startswith(reader.signatures)), None)
    named = next((reader for reader in READERS if path.suffix.lower() in reader.suffixes), None)
    if found and named and found is not named and (found, named) != (hdf5.HDF5, matlab.MATLAB):
        raise InputError(f"it is named {path.suffix} but holds {found.name} data; rename it to {found.suffixes[0]}")
    if found:
        return found
    lacks_metadata = named is sigmf.SIGMF and not path.with_suffix(".sigmf-meta").exists()
    if options.dtype is not None and (named is None or lacks_metadata):
        return raw.RAW
    if named and not named.may_be_unsigned(head):
        raise InputError(f"it is named {path.suffix} but is not a {named.name} file: it is truncated or wrongly named")
    return named or text.TEXT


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
