"""Open a file by what it holds, and make of it the recording that the flags ask for."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from sedan_cli.base.arrays import MAX_SENSORS, Array
from sedan_cli.base.errors import InputError, Warn, describe, error_context
from sedan_cli.base.keywords import given_names
from sedan_cli.base.process import NO_WARNINGS, without_garbage_collection
from sedan_cli.base.table import MAX_TEXT_BYTES, Expected, read_table
from sedan_cli.base.text import fold, natural_order, numbered
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.doubts import out_of_order
from sedan_cli.recordings.joining import side_by_side
from sedan_cli.recordings.narrowband import FFT_SIZE, analytic, stft_bin
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.orientation import oriented
from sedan_cli.recordings.readers import audio, foreign, hdf5, kraken, matlab, npy, octave, raw, sigmf, text
from sedan_cli.recordings.readers.reader import NoEffectError, Opening, Reader, Variable
from sedan_cli.recordings.readers.samples import centred, joined
from sedan_cli.recordings.recording import Recording, StoredArray

READERS = (
    npy.NPY,
    npy.NPZ,
    matlab.MATLAB,
    hdf5.HDF5,
    audio.AUDIO,
    audio.MP3,
    kraken.KRAKEN,
    sigmf.SIGMF,
    octave.OCTAVE,
    text.TEXT,
)
# Formats that go by another's name.
_BORROWED_NAMES = {hdf5.HDF5: [matlab.MATLAB], octave.OCTAVE: [matlab.MATLAB, text.TEXT], audio.AUDIO: [audio.MP3]}
_FLAGS_OF_SOME_FORMATS = ("variable", "dtype", "sensors_in", "offset", "sensor_axis", "trial")
HEAD_BYTES = 1024


@contextmanager
def open_recording(
    paths: Sequence[Path], options: ReadOptions, warn: Warn, in_order_of: Sequence[str] = ()
) -> Iterator[Recording]:
    """Open one file, or with ``channel_files`` one file for each sensor.

    If its channels have the names of ``in_order_of``, they are put in that order.
    """
    with ExitStack() as open_files:
        opening = Opening(options, open_files, warn)
        with without_garbage_collection():
            recording = _join_channels(paths, opening) if options.channel_files else _open_file(paths[0], opening)
        if options.sensors not in (None, recording.sensors, len(options.channels or ())):
            raise InputError(f"it has {recording.sensors} sensors, not the {options.sensors} of --sensors")
        if recording.sensors > MAX_SENSORS:
            raise InputError(
                f"it reads as {recording.sensors} sensors × {recording.snapshots} snapshots, past the limit of "
                f"{MAX_SENSORS} sensors; if that is the wrong way round, pass --sensors"
            )
        recording = _ordered_by_name(centred(recording), in_order_of, options.covariance)
        if options.channels:
            recording = _with_channels(recording, options.channels, options.covariance)
        if options.sample_rate:
            if recording.sample_rate not in (None, options.sample_rate):
                warn(f"--sample-rate was used in place of the file's own {recording.sample_rate:g} Hz")
            recording = replace(recording, sample_rate=options.sample_rate)
        if options.frequency is not None:
            recording = stft_bin(recording, options.frequency, options.fft_size or FFT_SIZE)
        yield analytic(recording) if options.analytic else recording


@contextmanager
def open_variables(path: Path, warn: Warn, expected: Expected | None = None) -> Iterator[dict[str, Variable]]:
    """Open a file's numeric arrays by name, as they are stored. Of text, the ``expected`` columns are such arrays."""
    with ExitStack() as open_files, _explained("a NumPy, MATLAB, HDF5 or text"):
        path = unpacking.unpacked(path, open_files, False, unpacking.MAX_UNPACKED_BYTES)
        opening = Opening(ReadOptions(), open_files, warn)
        reader = _identify(path, opening.options, may_be_raw=False)
        if reader is text.TEXT:
            expected = expected or Expected()
            table = read_table(path, expected)
            for message in table.warnings:
                warn(message)
            yield {
                key: Variable(name, values.shape, partial(StoredArray.of, values, "text"))
                for key, (name, values) in table.by_name(expected).items()
            }
        elif reader.variables:
            yield {variable.name: variable for variable in reader.variables(path, opening)}
        else:
            raise InputError(f"a {reader.name} file holds no variables; save a .npz, .mat or .h5 file")


def shared_between(paths: Sequence[Path], options: ReadOptions) -> ReadOptions:
    """Note which flags apply to any of several files. One that applies to none is an error, when a file is opened."""
    given = frozenset(given_names(options)).intersection(_FLAGS_OF_SOME_FORMATS)

    def applies(flag: str, path: Path) -> bool:
        with ExitStack() as open_files, suppress(InputError):  # any other fault is named when its turn comes
            try:
                _open_file(path, Opening(replace(options, shared_flags=given - {flag}), open_files, lambda _: None))
            except NoEffectError:
                return False
        return True

    shared = (flag for flag in given if len(paths) > 1 and any(applies(flag, path) for path in paths))
    return replace(options, shared_flags=frozenset(shared))


def _open_file(path: Path, opening: Opening) -> Recording:
    options = opening.options
    # GNU Radio's file sink writes complex64.
    may_be_raw = options.dtype is not None or options.channel_files
    with _explained("a"):
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError("it is a pipe or device; save it to a file first")
        if not sigmf.is_packed_part(path):
            is_text = Path(path.stem).suffix.lower() in text.TEXT.suffixes
            limit = MAX_TEXT_BYTES if is_text else unpacking.MAX_UNPACKED_BYTES
            path = unpacking.unpacked(path, opening.open_files, may_be_raw, limit)
        reader = _identify(path, options, may_be_raw)
    for name in _FLAGS_OF_SOME_FORMATS:
        if name not in reader.flags:
            opening = opening.without(name, f"a {reader.name} file")
    options = opening.options
    with _explained(f"a {reader.name}"):
        stored = reader.open(path, opening)
        if isinstance(stored, Recording):
            recording = _paired_channels(stored) if options.iq_pairs and not reader.pairs_iq else stored
        else:
            recording = oriented(
                stored, replace(options, iq_pairs=options.iq_pairs and not reader.pairs_iq), opening.warn
            )
            if len(stored.column_names) == recording.sensors:
                recording = replace(recording, names=stored.column_names)

    def fetch(start: int, stop: int) -> Array:
        with _explained(f"a {reader.name}"):
            return recording.fetch(start, stop)

    return replace(recording, fetch=fetch)


def _identify(path: Path, options: ReadOptions, may_be_raw: bool) -> Reader:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError("it is empty")
    named = next((reader for reader in READERS if path.suffix.lower() in reader.suffixes), None)
    if named is None and options.offset is not None and may_be_raw:
        return raw.RAW  # whatever the header that is to be skipped looks like
    if sigmf.claims(path, head):
        return sigmf.SIGMF
    foreign.refuse_known(path, head)
    found = next((reader for reader in READERS if reader.begins(head)), None)
    if found and named and named not in (found, *_BORROWED_NAMES.get(found, ())):
        raise InputError(f"it is named {path.suffix} but holds {found.name} data; rename it to {found.suffixes[0]}")
    if found:
        return found
    if may_be_raw and (named in (None, kraken.KRAKEN) or path.suffix.lower() == ".sigmf-data"):
        return raw.RAW
    if named is matlab.MATLAB and b"\0" not in head:  # save -ascii
        return text.TEXT
    if named and not named.may_be_unsigned:
        raise InputError(f"it is named {path.suffix} but is not a {named.name} file: it is truncated or wrongly named")
    return named or text.TEXT


def _join_channels(paths: Sequence[Path], opening: Opening) -> Recording:
    options, names = opening.options, list(map(str, paths))
    if options.sensor_axis:
        raise InputError("--sensor-axis has no effect with --channel-files, where each file is one sensor")
    single = opening._replace(options=replace(options, sensors=1, sensors_in=None))
    channels = {}
    for number, path in enumerate(paths, 1):
        with error_context(path):
            channels[f"file {number} ({path.name})"] = channel = _open_file(path, single)
            if channel.sensors != 1:
                raise InputError(f"it has {channel.sensors} channels, where --channel-files takes one per file")
    meant = sorted(names, key=natural_order)
    doubts = []
    if not options.channels and names == sorted(names) and names != meant:
        first = next(name for name, other in zip(names, meant, strict=True) if name != other)
        doubts.append(
            out_of_order(f"the files are in the shell's order, which has {first} too early", names, opening.warn)
        )
    recording = side_by_side(channels, opening.warn)
    description = f"one file per channel, in the order given; {recording.description}"
    return replace(recording, description=description, doubts=tuple(doubts))


def _paired_channels(recording: Recording) -> Recording:
    if not recording.is_real or recording.sensors % 2:
        kind = "real" if recording.is_real else "complex"
        raise InputError(f"--iq-pairs needs an even number of real channels, not {recording.sensors} {kind} ones")

    def fetch(start: int, stop: int) -> Array:
        parts = recording.fetch(start, stop)
        return joined(parts[::2], parts[1::2])

    description = f"{recording.description}, I and Q in paired channels"
    return replace(
        recording,
        sensors=recording.sensors // 2,
        fetch=fetch,
        description=description,
        entry_bytes=2 * recording.entry_bytes,
        is_audio=False,
    )


def _with_channels(recording: Recording, numbers: tuple[int, ...], is_covariance: bool) -> Recording:
    if recording.sensors == 1 < len(numbers) and recording.snapshots <= MAX_SENSORS and not recording.sample_rate:
        recording = _as_one_snapshot(recording)
    if max(numbers) > recording.sensors:
        raise InputError(f"--channels names channel {max(numbers)}, and it has {recording.sensors}, counting from 1")
    rows = [number - 1 for number in numbers]
    description = f"{recording.description}, {numbered('channel', numbers)}"
    chosen = replace(
        recording, sensors=len(rows), description=description, channels=tuple(rows), channels_in_file=recording.sensors
    )
    if is_covariance and recording.sensors == recording.snapshots:
        return replace(
            chosen, snapshots=len(rows), fetch=lambda a, b: recording.read(0, recording.snapshots)[rows][:, rows[a:b]]
        )
    return replace(chosen, fetch=lambda start, stop: recording.read(start, stop)[rows])


def _ordered_by_name(recording: Recording, names: Sequence[str], is_covariance: bool) -> Recording:
    own, wanted = ([fold(name) for name in given] for given in (recording.names, names))
    if own == wanted or sorted(set(own)) != sorted(wanted) or len(own) != len(wanted):
        return recording
    ordered = _with_channels(recording, tuple(own.index(name) + 1 for name in wanted), is_covariance)
    return replace(recording, fetch=ordered.fetch, names=tuple(names))


def _as_one_snapshot(vector: Recording) -> Recording:
    column = vector.read(0, vector.snapshots).T
    description = f"{vector.description}, taken as one snapshot"
    return replace(vector, sensors=len(column), snapshots=1, fetch=lambda a, b: column[:, a:b], description=description)


@contextmanager
def _explained(a_kind: str) -> Iterator[None]:
    """Turn a library's error into one that names the format.

    The libraries report a damaged file with almost any exception.
    """
    try:
        with NO_WARNINGS:
            yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    except Exception as error:
        raise InputError(
            f"cannot read it as {a_kind} file: it is truncated, damaged or wrongly named ({describe(error)[:200]})"
        ) from error
