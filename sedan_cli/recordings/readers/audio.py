"""Multi-channel WAV and FLAC."""

import re
from contextlib import ExitStack
from pathlib import Path

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError
from sedan_cli.recordings.readers.reader import Reader
from sedan_cli.recordings.recording import ReadOptions, Recording

# A recorder that streams its WAV cannot know the length, and writes a placeholder of at least this.
_UNKNOWN_LENGTH = 0x7FFF0000


def _open(path: Path, options: ReadOptions, open_files: ExitStack) -> Recording:
    import soundfile

    audio = open_files.enter_context(soundfile.SoundFile(path))
    # libsndfile reads a cut WAV as a shorter one, and only logs it.
    cut = re.search(r"^data *: (\d+) \(should be (\d+)\)", audio.extra_info, re.MULTILINE)
    if cut and int(cut[2]) < int(cut[1]) < _UNKNOWN_LENGTH:
        raise InputError(f"it is truncated: its header claims {int(cut[1]):,} bytes of samples, of {int(cut[2]):,}")
    wide = audio.subtype in ("DOUBLE", "PCM_32")

    def fetch(start: int, stop: int) -> Array:
        audio.seek(start)
        frames = audio.read(stop - start, dtype="float64" if wide else "float32", always_2d=True)
        if len(frames) < stop - start:
            raise InputError(f"it is truncated: it ends at sample {start + len(frames):,} of {audio.frames:,}")
        return frames.T

    description = f"{audio.format} audio at {audio.samplerate} Hz"
    return Recording(
        audio.channels, audio.frames, fetch, description, 8 if wide else 4, sample_rate=audio.samplerate, is_audio=True
    )


AUDIO = Reader(
    "audio", _open, (".wav", ".flac", ".w64", ".rf64"), (b"RIFF", b"RIFX", b"RF64", b"riff\x2e\x91", b"fLaC")
)
