"""Compressed files are unpacked to a scratch folder, and then read as any other."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sedan_cli.base.errors import InputError, describe

MAX_UNPACKED_BYTES = 1 << 30
_STREAMS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b\x08": (".gz", gzip.open),
    b"BZh": (".bz2", bz2.open),
    b"\xfd7zXZ\0": (".xz", lzma.open),
}
_NOT_READ = {
    b"\x28\xb5\x2f\xfd": "zstd",
    b"7z\xbc\xaf\x27\x1c": "7-Zip",
    b"Rar!\x1a\x07": "RAR",
    b"\x04\x22\x4d\x18": "LZ4",
}
SUFFIXES = (*(suffix for suffix, _ in _STREAMS.values()), ".tgz", ".zip")


def scratch_folder(open_files: ExitStack) -> Path:
    return Path(open_files.enter_context(tempfile.TemporaryDirectory(prefix="sedan-")))


def unpacked(path: Path, open_files: ExitStack, may_be_raw: bool, limit: int = MAX_UNPACKED_BYTES) -> Path:
    """Unpack a compressed file, and return any other as it is.

    Raw samples can begin with any bytes, so there the name decides.
    """
    with path.open("rb") as file:
        head = file.read(10)
    is_named = path.suffix.lower() in SUFFIXES
    if tool := next((tool for mark, tool in _NOT_READ.items() if head.startswith(mark)), None):
        raise InputError(f"it is compressed with {tool}; unpack it first, or use gzip, bzip2, xz or zip")
    opener = next((opener for mark, (_, opener) in _STREAMS.items() if head.startswith(mark)), None)
    if opener and (is_named or not may_be_raw) and (opener is not bz2.open or head[4:] == b"1AY&SY"):
        with opener(path) as packed:
            return extract(packed, scratch_folder(open_files) / (path.stem if is_named else path.name), limit)
    if path.suffix.lower() == ".zip" and head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            members = zip_members(archive)
            if len(members) == 1:
                with archive.open(members[0]) as packed:
                    return extract(packed, scratch_folder(open_files) / Path(members[0].filename).name, limit)
    return path


def zip_files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List an archive's files, without those that macOS adds."""
    return [item for item in archive.infolist() if not item.is_dir() and not item.filename.startswith("__MACOSX/")]


def zip_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List an archive's files, if they can be unpacked."""
    members = zip_files(archive)
    if any(item.flag_bits & 1 for item in members):
        raise InputError("it is a zip archive with a password; unpack it first")
    if sum(item.file_size for item in members) > MAX_UNPACKED_BYTES:
        raise _too_large(MAX_UNPACKED_BYTES)
    return members


def extract(packed: Any, target: Path, limit: int = MAX_UNPACKED_BYTES) -> Path:
    with target.open("wb") as file:
        while block := _read(packed):
            if file.tell() + len(block) > limit:
                raise _too_large(limit)
            try:
                file.write(block)
            except OSError as error:
                raise InputError(f"cannot unpack it into {target.parent}: {error.strerror}; set TMPDIR") from error
    return target


def _read(packed: Any) -> bytes:
    try:
        return packed.read(1 << 20)
    except (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"cannot unpack it: it is truncated or damaged ({describe(error)})") from error


def _too_large(limit: int) -> InputError:
    return InputError(f"it unpacks to more than the size limit of {limit >> 20:,} MiB; unpack it yourself")
