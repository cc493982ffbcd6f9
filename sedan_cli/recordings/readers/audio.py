"""Multi-channel audio: WAV in its several kinds, FLAC, AIFF and CAF."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.readers.raw import open_raw, sample_type
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.readers.riff import find_samples
from sedan_cli.recordings.recording import MAX_BYTES, Recording

_UNKNOWN_FRAMES = 1 << 62
_BLOCK = 1 << 14


class _Stretch(io.RawIOBase):
    """Part of a file, as a file."""

    def __init__(self, file: IO[bytes], offset: int, size: int) -> None:
        self._file, self._offset, self._size, self._position = file, offset, size, 0

    def seek(self, position: int, whence: int = 0, /) -> int:
        self._position = position + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        self._file.seek(self._offset + self._position)
        data = self._file.read(max(min(len(buffer), self._size - self._position), 0))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def _open(path: Path, opening: Opening) -> Recording:
    import soundfile

    # libsndfile reads a cut WAV as a shorter one, believes a stale header, and does not know BW64.
    if samples := find_samples(path, opening.warn):
        stretch = _Stretch(opening.open_files.enter_context(path.open("rb")), samples.offset, samples.size)
        audio = soundfile.SoundFile(stretch, "r", samples.rate, samples.channels, samples.subtype, "LITTLE", "RAW")
    else:
        audio = soundfile.SoundFile(path)
    opening.open_files.enter_context(audio)
    for claimed, held in re.findall(r"(?m)^ *(?:data|riff|SSND) *: (\d+) \(should be (\d+)\)", audio.extra_info):
        if int(held) < int(claimed) < 0x7FFF0000:
            raise InputError(f"it is truncated: its header claims {int(claimed):,} bytes, of {int(held):,}")
    precision = "float64" if audio.subtype in ("DOUBLE", "PCM_32") else "float32"

    def fetch(start: int, stop: int) -> Array:
        audio.seek(start)
        frames = audio.read(stop - start, dtype=precision, always_2d=True)
        if len(frames) < stop - start:
            raise InputError(f"it is truncated: it ends at sample {start + len(frames):,} of {audio.frames:,}")
        return frames.T

    recording = Recording(audio.channels, audio.frames, fetch, "", 8 if precision == "float64" else 4)
    if audio.frames > _UNKNOWN_FRAMES:
        recording = _decoded(audio, opening)
    description = f"{'WAV' if samples else audio.format} audio at {audio.samplerate} Hz"
    return replace(recording, description=description, sample_rate=audio.samplerate, is_audio=True)


def _decoded(audio: Any, opening: Opening) -> Recording:
    """A FLAC stream that was written to a pipe has no length and cannot seek, so it is decoded to a scratch file."""
    audio.seekable = lambda: False
    scratch = unpacking.scratch_folder(opening.open_files) / "decoded"
    with scratch.open("wb") as file:
        while len(frames := audio.read(_BLOCK, dtype="float32", always_2d=True)):
            if file.tell() > MAX_BYTES:
                raise InputError(f"it has no length, and decodes to more than the size limit of {MAX_BYTES >> 30} GiB")
            file.write(frames.astype("<f4").tobytes())
    return open_raw(scratch, sample_type("rf32"), audio.channels, 0, scratch.stat().st_size // (4 * audio.channels))


AUDIO = Reader(
    "audio",
    _open,
    (".wav", ".flac", ".w64", ".rf64", ".bw64", ".aiff", ".aif", ".caf"),
    (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff\x2e\x91", b"fLaC", b"FORM", b"caff", b"ID3\x03", b"ID3\x04"),
)
