"""Multi-channel audio, in the formats that libsndfile reads."""

import re
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.readers import riff
from sedan_cli.recordings.readers.binary import Excerpt
from sedan_cli.recordings.readers.foreign import CONVERT_TO_WAV
from sedan_cli.recordings.readers.raw import open_raw, sample_type
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.recording import MAX_BYTES, Recording

_UNKNOWN_FRAMES = 1 << 62
_BLOCK = 1 << 14
# A decoder that seeks in these gives other samples than one that reads from the start.
_LOSSY_FORMATS = ("OGG", "MP3")


def _open(path: Path, opening: Opening) -> Recording:
    file, size = opening.open_files.enter_context(path.open("rb")), path.stat().st_size
    data = riff.find_data(file, size)
    audio = opening.open_files.enter_context(_open_with_libsndfile(path, file, size))
    description = f"{'WAV' if data else audio.format} audio at {audio.samplerate} Hz"
    if data is None:
        _require_whole(audio)
    elif audio.subtype in riff.SAMPLE_BYTES:
        audio = _with_true_length(audio, file, data, opening)
    precision = "float64" if audio.subtype in ("DOUBLE", "PCM_32") else "float32"

    def fetch(start: int, stop: int) -> Array:
        audio.seek(start)
        frames = audio.read(stop - start, dtype=precision, always_2d=True)
        if len(frames) < stop - start:
            raise InputError(f"it is truncated: it ends at sample {start + len(frames):,} of {audio.frames:,}")
        return frames.T

    recording = Recording(audio.channels, audio.frames, fetch, "", 8 if precision == "float64" else 4)
    if audio.frames > _UNKNOWN_FRAMES or audio.format in _LOSSY_FORMATS or not audio.seekable():
        recording = _decoded(audio, opening)
    return replace(recording, description=description, sample_rate=audio.samplerate, is_audio=True)


def _open_with_libsndfile(path: Path, file: IO[bytes], size: int) -> Any:
    import soundfile

    file.seek(0)
    # libsndfile does not know BW64, which is RF64 under another name.
    source = Excerpt(file, 4, size - 4, b"RF64") if file.read(4) == b"BW64" else path
    try:
        return soundfile.SoundFile(source)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"it is truncated, damaged, or in an encoding that libsndfile lacks ({error.error_string.rstrip('.')}); "
            f"if it plays elsewhere, {CONVERT_TO_WAV}"
        ) from error


def _require_whole(audio: Any) -> None:
    for claimed, held in re.findall(r"(?m)^ *(?:data|riff|SSND) *: (\d+) \(should be (\d+)\)", audio.extra_info):
        if int(held) < int(claimed) < riff.UNKNOWN_LENGTH:
            raise InputError(f"it is truncated: its header claims {int(claimed):,} bytes, of {int(held):,}")


def _with_true_length(audio: Any, file: IO[bytes], data: riff.DataChunk, opening: Opening) -> Any:
    """libsndfile says how the samples are encoded, whatever their number."""
    import soundfile

    sample_bytes = riff.SAMPLE_BYTES[audio.subtype]
    frames = riff.count_frames(file, data, audio.channels, sample_bytes, opening.warn)
    if frames <= audio.frames:
        return audio
    samples = Excerpt(file, data.offset, frames * audio.channels * sample_bytes)
    longer = soundfile.SoundFile(samples, "r", audio.samplerate, audio.channels, audio.subtype, data.order, "RAW")
    return opening.open_files.enter_context(longer)


def _decoded(audio: Any, opening: Opening) -> Recording:
    """For a stream that cannot seek, such as FLAC that was written to a pipe: it is decoded to a scratch file."""
    audio.seekable = lambda: False
    scratch = unpacking.scratch_folder(opening.open_files) / "decoded"
    with scratch.open("wb") as file:
        while len(frames := audio.read(_BLOCK, dtype="float32", always_2d=True)):
            if file.tell() > MAX_BYTES:
                raise InputError(f"it decodes to more than the size limit of {MAX_BYTES >> 30} GiB")
            file.write(frames.astype("<f4").tobytes())
    return open_raw(scratch, sample_type("rf32"), audio.channels, 0, scratch.stat().st_size // (4 * audio.channels))


AUDIO = Reader(
    "audio",
    _open,
    (
        ".wav",
        ".flac",
        ".w64",
        ".rf64",
        ".bw64",
        ".aiff",
        ".aif",
        ".aifc",
        ".caf",
        ".amb",
        ".au",
        ".ogg",
        ".oga",
        ".opus",
    ),
    (
        b"RIFF",
        b"RIFX",
        b"RF64",
        b"BW64",
        b"riff\x2e\x91",
        b"fLaC",
        b"FORM",
        b"caff",
        b"ID3\x03",
        b"ID3\x04",
        b"OggS",
        b".snd",
    ),
)
# Its frames begin with too few fixed bits to tell it from raw samples.
MP3 = Reader("MP3", _open, (".mp3",), may_be_unsigned=True)
