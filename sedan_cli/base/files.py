"""Read text as people save it, and write files so that no reader sees half of one."""

import codecs
import os
import re
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import size_text

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# A byte that is not UTF-8 is taken as Windows-1252, which also reads a file that mixes the two.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


class NotTextError(InputError):
    """Binary data, or too much data, where text was expected."""


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252 into text with ``\\n`` line ends."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding) if encoding else raw.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise NotTextError("it is not text, or it is UTF-16 that was cut short") from None
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise NotTextError("it holds binary data, not text")
    if not text.isascii():
        text = text.translate(_STRAY_BYTES)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as file:
            if path.stat().st_size > limit:
                raise NotTextError(f"it is past the size limit for text, {limit >> 20} MiB")
            return decode(file.read(path.stat().st_size or limit))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of ``path`` once it is whole."""
    make_folder(path.parent)
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with _removed_if_terminated(scratch):
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _removed_if_terminated(scratch: Path) -> Iterator[None]:
    """Remove the file before a signal ends the process, as it would do without running any clean-up."""

    def end(number: int, frame: object) -> None:
        scratch.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()  # only that one may handle signals
    unhandled = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


def require_space(path: Path, size: int) -> None:
    """Refuse to begin a file of ``size`` bytes that its disk cannot hold."""
    usage = shutil.disk_usage(next(folder for folder in path.absolute().parents if folder.exists()))
    if usage.total and size > usage.free:  # some network file systems report no size at all
        raise InputError(f"{path}: it would take {size_text(size)}, and its disk has {size_text(usage.free)} free")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", errors="replace"))


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot use it as an output folder: {error.strerror}") from error
