"""Read part of a file: an array that lies uncompressed in it, or a stretch of its bytes."""

import io
import itertools
import math
from pathlib import Path
from typing import IO, Any

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError


def read_box(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], box: tuple[slice, ...]) -> Array:
    """Read a slice along each axis, with the last axis fastest.

    These are plain reads, since the pages of a memory map would pile up in a long run over windows.
    """
    wanted = [range(length)[chosen] for length, chosen in zip(shape, box, strict=True)]
    block = np.empty(tuple(map(len, wanted)), dtype)
    if not block.size:
        return block
    # From the last axis that is cut on, the entries lie in one run.
    cut = max((axis for axis, length in enumerate(shape) if len(wanted[axis]) < length), default=0)
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    runs = block.reshape(math.prod(block.shape[:cut]), -1).view(np.uint8)
    firsts = itertools.product(*wanted[:cut], *(chosen[:1] for chosen in wanted[cut:]))
    with path.open("rb") as file:
        for first, run in zip(firsts, runs, strict=True):
            file.seek(offset + sum(index * stride for index, stride in zip(first, strides, strict=True)))
            if file.readinto(run.data) < run.nbytes:
                raise InputError("it was truncated while being read")
    return block


class Excerpt(io.RawIOBase):
    """A header of our choosing and then a stretch of a file, for a library to read as a file."""

    def __init__(self, file: IO[bytes], offset: int, size: int, header: bytes = b"") -> None:
        self._file, self._header, self._position = file, header, 0
        self._shift, self._size = offset - len(header), len(header) + size

    def seek(self, position: int, whence: int = 0, /) -> int:
        self._position = position + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1, /) -> bytes:
        stop = self._size if size < 0 else min(self._position + size, self._size)
        data = self._header[self._position : stop]
        self._file.seek(self._shift + max(self._position, len(self._header)))
        data += self._file.read(max(stop - self._position - len(data), 0))
        self._position += len(data)
        return data

    def readinto(self, buffer: Any, /) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
