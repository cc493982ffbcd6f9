"""Multi-channel audio, in the formats that libsndfile reads.

The length that a WAV, RF64 or BW64 file states is checked here: libsndfile reads a cut file as a shorter one, and
believes a header that its recorder never brought up to date.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.readers.binary import Excerpt
from sedan_cli.recordings.readers.foreign import CONVERT_TO_WAV
from sedan_cli.recordings.readers.raw import open_raw, sample_type
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.recording import MAX_BYTES, Recording

# A recorder that streams its file cannot know the length, and writes 0 or a placeholder of at least this.
UNKNOWN_LENGTH = 0x7FFF0000
SAMPLE_BYTES = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")
_COMPARED_SAMPLES = 1 << 16
# The share of their histograms by which two stretches of one recording may differ.
_MAX_UNLIKE = 1 / 3


class DataChunk(NamedTuple):
    offset: int
    stated: int  # bytes, by the header
    available: int  # bytes up to the end of the file
    order: Literal["little", "big"]


def _find_data(file: IO[bytes], size: int) -> DataChunk | None:
    """Find the chunk with the samples; None for a file of another kind."""
    file.seek(0)
    if (kind := file.read(12)[:4]) not in (b"RIFF", b"RIFX", b"RF64", b"BW64"):
        return None
    order: Literal["little", "big"] = "big" if kind == b"RIFX" else "little"
    long_size = None
    while len(head := file.read(8)) == 8 and head[:4] != b"data" and any(head):
        start, length = file.tell(), int.from_bytes(head[4:], order)
        if head[:4] == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], order)
        file.seek(start + length + length % 2)
    if len(head) < 8 or head[:4] != b"data":
        return None
    stated, available = int.from_bytes(head[4:], order), size - file.tell()
    if long_size is not None and stated == 0xFFFFFFFF:
        stated = long_size
    elif stated >= UNKNOWN_LENGTH and stated > available:
        stated = available
    if stated > available:
        raise InputError(f"it is truncated: its header claims {stated:,} bytes of samples, of {available:,}")
    return DataChunk(file.tell(), stated, available, order)


def _count_frames(file: IO[bytes], data: DataChunk, channels: int, sample_bytes: int, warn: Warn) -> int:
    """Count the frames: as many as the header states, unless the samples are seen to go on."""
    frame = channels * sample_bytes
    stated, held, extra = data.stated // frame, data.available // frame, data.available - data.stated
    if extra < max(frame, 8) or _is_followed_by_metadata(file, data):
        return stated
    if stated and not _goes_on(file, data, stated * frame, sample_bytes):
        warn(
            f"{extra:,} bytes follow the {stated:,} samples that its header claims, and were left out, "
            "since they do not look like samples"
        )
        return stated
    warn(
        f"its header claims {stated:,} samples, but the file holds {held:,}, as when a recorder was stopped abruptly; "
        "all were used"
    )
    return held


def _is_followed_by_metadata(file: IO[bytes], data: DataChunk) -> bool:
    """Recognise a chunk or a tag, with or without the byte that pads the samples to an even length."""
    file.seek(data.offset + data.stated)
    after = file.read(12)
    for head in [after, after[1:]] if data.stated % 2 else [after]:
        fits = data.stated + 8 + int.from_bytes(head[4:8], data.order) <= data.available
        if head.startswith(_TAGS) or (re.match(rb"[A-Za-z_][ -~]{3}", head) and fits):
            return True
    return False


def _goes_on(file: IO[bytes], data: DataChunk, end: int, sample_bytes: int) -> bool:
    """Tell whether the bytes after ``end`` have the signs and sizes of the samples before, unlike text or padding."""

    def histogram(start: int, stop: int) -> Array:
        file.seek(data.offset + start)
        stored = np.frombuffer(file.read(stop - start), np.uint8)
        top_bytes = stored[sample_bytes - 1 if data.order == "little" else 0 :: sample_bytes]
        return np.bincount(top_bytes >> 4, minlength=16) / len(top_bytes)

    reach = _COMPARED_SAMPLES * sample_bytes
    before, after = histogram(max(end - reach, 0), end), histogram(end, min(end + reach, data.available))
    return bool(np.abs(before - after).sum() / 2 < _MAX_UNLIKE)


_UNKNOWN_FRAMES = 1 << 62
_BLOCK = 1 << 14
# A decoder that seeks in these gives other samples than one that reads from the start.
_LOSSY_FORMATS = ("OGG", "MP3")


def _open(path: Path, opening: Opening) -> Recording:
    file, size = opening.open_files.enter_context(path.open("rb")), path.stat().st_size
    data = _find_data(file, size)
    audio = opening.open_files.enter_context(_open_with_libsndfile(path, file, size))
    description = f"{'WAV' if data else audio.format} audio at {audio.samplerate} Hz"
    if data is None:
        _require_whole(audio)
    elif audio.subtype in SAMPLE_BYTES:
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
        if int(held) < int(claimed) < UNKNOWN_LENGTH:
            raise InputError(f"it is truncated: its header claims {int(claimed):,} bytes, of {int(held):,}")


def _with_true_length(audio: Any, file: IO[bytes], data: DataChunk, opening: Opening) -> Any:
    """Read the samples past or short of the header's length.

    libsndfile says how the samples are encoded, whatever their number.
    """
    import soundfile

    sample_bytes = SAMPLE_BYTES[audio.subtype]
    frames = _count_frames(file, data, audio.channels, sample_bytes, opening.warn)
    if frames <= audio.frames:
        return audio
    samples = Excerpt(file, data.offset, frames * audio.channels * sample_bytes)
    longer = soundfile.SoundFile(samples, "r", audio.samplerate, audio.channels, audio.subtype, data.order, "RAW")
    return opening.open_files.enter_context(longer)


def _decoded(audio: Any, opening: Opening) -> Recording:
    """Decode to a scratch file a stream that cannot seek, such as FLAC that was written to a pipe."""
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
