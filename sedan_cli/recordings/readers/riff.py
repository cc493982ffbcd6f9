"""Check the length that a WAV, RF64 or BW64 file states against what it holds.

libsndfile reads a cut file as a shorter one, and believes a header that its recorder never brought up to date.
"""

import re
from typing import IO, Literal, NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn

# A recorder that streams its file cannot know the length, and writes 0 or a placeholder of at least this.
UNKNOWN_LENGTH = 0x7FFF0000
SAMPLE_BYTES = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")
_COMPARED_SAMPLES = 1 << 16
# The share of their histograms by which two stretches of one recording may differ.
_MOST_UNLIKE = 1 / 3


class DataChunk(NamedTuple):
    offset: int
    stated: int  # bytes, by the header
    available: int  # bytes up to the end of the file
    order: Literal["little", "big"]


def find_data(file: IO[bytes], size: int) -> DataChunk | None:
    """None for a file of another kind."""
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


def count_frames(file: IO[bytes], data: DataChunk, channels: int, sample_bytes: int, warn: Warn) -> int:
    """As many as the header states, unless the samples are seen to go on."""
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
    """True for a chunk or a tag, with or without the byte that pads the samples to an even length."""
    file.seek(data.offset + data.stated)
    after = file.read(12)
    for head in [after, after[1:]] if data.stated % 2 else [after]:
        fits = data.stated + 8 + int.from_bytes(head[4:8], data.order) <= data.available
        if head.startswith(_TAGS) or (re.match(rb"[A-Za-z_][ -~]{3}", head) and fits):
            return True
    return False


def _goes_on(file: IO[bytes], data: DataChunk, end: int, sample_bytes: int) -> bool:
    """True if the bytes after ``end`` have the signs and sizes of the samples before it, as text and padding do not."""

    def histogram(start: int, stop: int) -> Array:
        file.seek(data.offset + start)
        stored = np.frombuffer(file.read(stop - start), np.uint8)
        top_bytes = stored[sample_bytes - 1 if data.order == "little" else 0 :: sample_bytes]
        return np.bincount(top_bytes >> 4, minlength=16) / len(top_bytes)

    reach = _COMPARED_SAMPLES * sample_bytes
    before, after = histogram(max(end - reach, 0), end), histogram(end, min(end + reach, data.available))
    return bool(np.abs(before - after).sum() / 2 < _MOST_UNLIKE)
