"""Where the samples of a WAV, RF64 or BW64 file lie, by its header and by its size."""

import re
import struct
from pathlib import Path
from typing import IO, NamedTuple

from sedan_cli.base.errors import InputError, Warn

# A recorder that streams its WAV cannot know the length, and writes 0 or a placeholder of at least this.
_UNKNOWN_LENGTH = 0x7FFF0000
_SUBTYPES = {(1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32", (3, 4): "FLOAT", (3, 8): "DOUBLE"}
_EXTENSIBLE = 0xFFFE


class Samples(NamedTuple):
    offset: int
    size: int
    channels: int
    rate: int
    subtype: str


def find_samples(path: Path, warn: Warn) -> Samples | None:
    """None for other files, and for encodings other than plain integers and floats."""
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64", b"BW64"):
            return None
        chunks: dict[bytes, bytes] = {}
        while len(head := file.read(8)) == 8 and head[:4] != b"data":
            start, size = file.tell(), int.from_bytes(head[4:], "little")
            chunks[head[:4]] = file.read(min(size, 64))
            file.seek(start + size + size % 2)
        if len(head) < 8 or b"fmt " not in chunks:
            return None
        tag, channels, rate, _, frame = struct.unpack("<HHIIH", chunks[b"fmt "][:14])
        tag = int.from_bytes(chunks[b"fmt "][24:26], "little") if tag == _EXTENSIBLE else tag
        if not channels or frame % channels or (tag, frame // channels) not in _SUBTYPES:
            return None
        offset, stated = file.tell(), int.from_bytes(head[4:], "little")
        available = path.stat().st_size - offset
        if b"ds64" in chunks and stated == 0xFFFFFFFF:
            stated = int.from_bytes(chunks[b"ds64"][8:16], "little")
        elif stated >= _UNKNOWN_LENGTH and stated > available:
            stated = available
        if stated > available:
            raise InputError(f"it is truncated: its header claims {stated:,} bytes of samples, of {available:,}")
        if available - stated >= max(frame, 8) and not _has_chunk_at(file, offset + stated, offset + available):
            warn(
                f"its header claims {stated // frame:,} samples, but the file holds {available // frame:,}, as when a "
                "recorder was stopped abruptly; all were used"
            )
            stated = available
    return Samples(offset, stated - stated % frame, channels, rate, _SUBTYPES[tag, frame // channels])


def _has_chunk_at(file: IO[bytes], position: int, end: int) -> bool:
    """True if metadata follow the samples, with or without the byte that pads them to an even length."""
    file.seek(position)
    after = file.read(9)
    return any(
        head.startswith((b"ID3", b"TAG"))
        or (re.match(rb"[A-Za-z_][ -~]{3}", head) and position + 8 + int.from_bytes(head[4:8], "little") <= end)
        for head in ([after, after[1:]] if position % 2 else [after])
    )
