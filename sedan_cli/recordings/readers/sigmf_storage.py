"""Where the files of SigMF recordings lie: in a folder, or in a tar or zip archive."""

import hashlib
import json
import tarfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sedan_cli.base.errors import InputError
from sedan_cli.base.files import decode
from sedan_cli.recordings import unpacking

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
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
        if (path := stored_as(self.path / name)) is None:
            return None
        path = unpacking.unpacked(path, self.open_files, may_be_raw=True)
        return Blob(name, path, 0, path.stat().st_size)


class Archive(NamedTuple):
    members: Mapping[str, Blob]

    @classmethod
    def of(cls, path: Path, open_files: ExitStack) -> "Archive":
        if zip_names(path):
            folder = unpacking.scratch_folder(open_files)
            with zipfile.ZipFile(path) as archive:
                blobs = [
                    Blob(item.filename, unpacking.extract(archive.open(item), folder / str(number)), 0, item.file_size)
                    for number, item in enumerate(unpacking.zip_members(archive))
                ]
        else:
            with tarfile.open(path, "r:") as tar:
                if any(item.issparse() for item in tar):
                    raise InputError("it is a tar archive of sparse files; unpack it first")
                blobs = [Blob(item.name, path, item.offset_data, item.size) for item in tar if item.isfile()]
        names = ((PurePosixPath(blob.name), blob) for blob in blobs)
        return cls({str(name): blob._replace(name=str(name)) for name, blob in names if not name.name.startswith("._")})

    def find(self, name: str) -> Blob | None:
        return self.members.get(name)

    def ending_in(self, suffix: str) -> list[Blob]:
        return [blob for name, blob in self.members.items() if name.endswith(suffix)]


def find_members(collection: Blob, names: Sequence[str], place: Folder | Archive) -> list[Blob | None]:
    """Their metadata. A collection names its members without their folders, and another's may have the same names."""
    stems = [name.removesuffix(META) for name in names]
    for home in _homes(PurePosixPath(collection.name), stems[0], place):
        found = [place.find(f"{home / stem}{META}") or place.find(f"{home / stem / stem}{META}") for stem in stems]
        if any(found):
            return found
    return [None] * len(names)


def _homes(collection: PurePosixPath, member: str, place: Folder | Archive) -> Iterator[PurePosixPath]:
    """The folders that a collection's members may lie in, from the likeliest."""
    yield collection.parent
    yield collection.with_suffix("")
    if isinstance(place, Archive) and len(place.ending_in(COLLECTION)) == 1:
        namesakes = place.ending_in(f"/{member}{META}")
        if len(namesakes) == 1:
            folder = PurePosixPath(namesakes[0].name).parent
            yield folder.parent if folder.name == member else folder


def stored_as(path: Path) -> Path | None:
    """The file itself, or what it has since been compressed to."""
    candidates = (path.with_name(path.name + suffix) for suffix in ("", *unpacking.SUFFIXES))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def zip_names(path: Path) -> list[str]:
    """The files in a zip archive, and none for any other file."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return []
    try:
        with zipfile.ZipFile(path) as archive:
            return [item.filename for item in unpacking.zip_files(archive)]
    except zipfile.BadZipFile:
        return []
