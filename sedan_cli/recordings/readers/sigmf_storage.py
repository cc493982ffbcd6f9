"""Where the files of SigMF recordings lie: in a folder, or in a tar or zip archive."""

import hashlib
import json
import tarfile
import zipfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sedan_cli.base.errors import InputError
from sedan_cli.base.files import decode
from sedan_cli.recordings import unpacking

MAX_METADATA_BYTES = 64 << 20


class Blob(NamedTuple):
    """A file, or a stretch of an archive."""

    name: str
    path: Path
    offset: int
    size: int

    def json(self) -> Any:
        if self.size > MAX_METADATA_BYTES:
            raise InputError(f"{self.name} is past the size limit for metadata, {MAX_METADATA_BYTES >> 20} MiB")
        with self.path.open("rb") as file:
            file.seek(self.offset)
            text = decode(file.read(self.size))
        try:
            # To JSON, 4.0 is a whole number too.
            return json.loads(text, parse_float=lambda typed: int(n) if (n := float(typed)).is_integer() else n)
        except json.JSONDecodeError as error:
            raise InputError(f"{self.name} is truncated or not JSON: line {error.lineno}: {error.msg}") from error

    def sha512(self) -> str:
        digest = hashlib.sha512()
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for done in range(0, self.size, 1 << 20):
                digest.update(file.read(min(1 << 20, self.size - done)))
        return digest.hexdigest()


class Folder(NamedTuple):
    path: Path
    open_files: ExitStack

    def find(self, name: str) -> Blob | None:
        """Also where the file has since been compressed."""
        for suffix in ("", *unpacking.SUFFIXES):
            if (path := self.path / f"{name}{suffix}").is_file():
                path = unpacking.unpacked(path, self.open_files, may_be_raw=True)
                return Blob(name, path, 0, path.stat().st_size)
        return None


class Archive(NamedTuple):
    members: Mapping[str, Blob]

    @classmethod
    def of(cls, path: Path, open_files: ExitStack) -> "Archive":
        if is_zip(path):
            folder = unpacking.scratch_folder(open_files)
            with zipfile.ZipFile(path) as archive:
                blobs = [
                    Blob(item.filename, unpacking.extract(archive.open(item), folder / str(number)), 0, item.file_size)
                    for number, item in enumerate(unpacking.zip_members(archive))
                ]
        else:
            with tarfile.open(path, "r:") as tar:
                blobs = [Blob(item.name, path, item.offset_data, item.size) for item in tar if item.isfile()]
        names = ((PurePosixPath(blob.name), blob) for blob in blobs)
        return cls({str(name): blob._replace(name=str(name)) for name, blob in names if not name.name.startswith("._")})

    def find(self, name: str) -> Blob | None:
        """A collection names its members without their folders."""
        tails = (blob for path, blob in self.members.items() if path.endswith(f"/{PurePosixPath(name).name}"))
        return self.members.get(name) or next(tails, None)


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"
