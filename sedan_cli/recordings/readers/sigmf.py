"""SigMF recordings, collections and archives."""

import hashlib
import json
import tarfile
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sedan_cli.base.errors import InputError, error_context
from sedan_cli.base.files import decode
from sedan_cli.base.numbers import Number
from sedan_cli.base.text import listed
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.joining import side_by_side
from sedan_cli.recordings.readers.raw import open_raw, sample_type, whole_snapshots
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.readers.tunings import by_tuning, pick, spelling
from sedan_cli.recordings.recording import Recording, start_times, starting_at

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
        if (path := _stored_as(self.path / name)) is None:
            return None
        path = unpacking.unpacked(path, self.open_files, may_be_raw=True)
        return Blob(name, path, 0, path.stat().st_size)


class Archive(NamedTuple):
    members: Mapping[str, Blob]

    @classmethod
    def of(cls, path: Path, open_files: ExitStack) -> "Archive":
        if _zip_names(path):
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


def _find_members(collection: Blob, names: Sequence[str], place: Folder | Archive) -> list[Blob | None]:
    """Find the metadata of a collection's members.

    A collection names them without their folders, and another's may have the same names.
    """
    stems = [name.removesuffix(META) for name in names]
    for home in _homes(PurePosixPath(collection.name), stems[0], place):
        found = [place.find(f"{home / stem}{META}") or place.find(f"{home / stem / stem}{META}") for stem in stems]
        if any(found):
            return found
    return [None] * len(names)


def _homes(collection: PurePosixPath, member: str, place: Folder | Archive) -> Iterator[PurePosixPath]:
    """Yield the folders that a collection's members may lie in, from the likeliest."""
    yield collection.parent
    yield collection.with_suffix("")
    if isinstance(place, Archive) and len(place.ending_in(COLLECTION)) == 1:
        namesakes = place.ending_in(f"/{member}{META}")
        if len(namesakes) == 1:
            folder = PurePosixPath(namesakes[0].name).parent
            yield folder.parent if folder.name == member else folder


def _stored_as(path: Path) -> Path | None:
    """Find the file itself, or what it has since been compressed to."""
    candidates = (path.with_name(path.name + suffix) for suffix in ("", *unpacking.SUFFIXES))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _zip_names(path: Path) -> list[str]:
    """List the files in a zip archive, and none for any other file."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return []
    try:
        with zipfile.ZipFile(path) as archive:
            return [item.filename for item in unpacking.zip_files(archive)]
    except zipfile.BadZipFile:
        return []


_RATE = Number(0, 1e15)


def _capture_segments(metadata: dict[str, Any], data: Blob) -> list[Recording]:
    info = metadata["global"]
    sample, sensors = sample_type(info["core:datatype"]), info.get("core:num_channels", 1)
    if not isinstance(sensors, int) or sensors < 1:
        raise InputError(f"core:num_channels must be a whole number of at least 1, not {sensors!r}")
    with error_context("core:sample_rate"):
        rate = _RATE.one(str(info.get("core:sample_rate") or 0)) or None
    captures = sorted(metadata.get("captures") or [{}], key=_start)
    headers = sum(capture.get("core:header_bytes", 0) for capture in captures)
    total = whole_snapshots(data.size - headers - info.get("core:trailing_bytes", 0), sample, sensors)
    # Indices should include core:offset, but some writers count from 0 all the same.
    offset = info.get("core:offset", 0)
    origin = offset if _start(captures[0]) >= offset else 0
    ends = (_start(note) + note.get("core:sample_count", 0) for note in metadata.get("annotations") or ())
    if (last := max(_start(captures[-1]) - origin, *(end - offset for end in ends), 0)) > total:
        raise InputError(f"the SigMF recording is truncated: its metadata reach sample {last:,}, of {total:,}")

    bounds = [0, *(_start(capture) - origin for capture in captures[1:]), total]
    segments: list[Recording] = []
    dates: list[str | None] = []
    position, frequency, clock = data.offset, None, offset
    for capture, start, stop in zip(captures, bounds, bounds[1:], strict=False):
        position += capture.get("core:header_bytes", 0)
        frequency = capture.get("core:frequency", frequency)
        if "core:global_index" in capture:
            clock = capture["core:global_index"] - (_start(capture) - origin - start)
        if stop > start or not total:
            segment = open_raw(data.path, sample, sensors, position, stop - start)
            description = segment.description.replace(f"raw {sample.name} samples", f"SigMF, {info['core:datatype']}")
            spans = ((clock, stop - start),)
            segments.append(
                replace(segment, description=description, sample_rate=rate, frequency=frequency, spans=spans)
            )
            dates.append(capture.get("core:datetime"))
        position, clock = position + (stop - start) * sample.size * sensors, clock + stop - start
    is_indexed = any("core:global_index" in capture for capture in captures)
    stamps = [segment.spans[0][0] for segment in segments] if is_indexed else _in_samples(dates, rate)
    starts = start_times([segment.snapshots for segment in segments], stamps)
    return list(map(starting_at, segments, starts))


def _in_samples(dates: list[str | None], rate: float | None) -> list[float | None]:
    """Convert dates to samples, from the first that can be read.

    Writers are careless with this field, and the samples do not need it.
    """
    moments: list[datetime | None] = [None] * len(dates)
    for index, date in enumerate(dates):
        with suppress(ValueError):
            moment = datetime.fromisoformat(str(date))
            moments[index] = moment.replace(tzinfo=moment.tzinfo or UTC)
    first = next(filter(None, moments), None)
    return [(moment - first).total_seconds() * rate if moment and first and rate else None for moment in moments]


def _start(item: dict[str, Any]) -> int:
    return int(item.get("core:sample_start", 0))


def claims(path: Path, head: bytes) -> bool:
    """Recognise samples beside their metadata, and for a tar or zip archive of recordings."""
    if is_packed_part(path):
        return True
    if path.suffix.lower() == DATA:
        return _has_metadata(path)
    return any(name.endswith(META) for name in _zip_names(path)) or head[257:262] == b"ustar"


def is_packed_part(path: Path) -> bool:
    """Recognise one of a recording's files that was compressed by itself. The others are found beside it."""
    plain = _without_packing(path)
    if plain == path or len(_zip_names(path)) > 1:
        return False
    return plain.suffix.lower() in (META, COLLECTION) or (plain.suffix.lower() == DATA and _has_metadata(plain))


def _without_packing(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in unpacking.SUFFIXES else path


def _has_metadata(data: Path) -> bool:
    return _stored_as(data.with_suffix(META)) is not None


def _open(path: Path, opening: Opening) -> Recording:
    place, entries = _entries(path, opening)
    named = _by_name(entries)
    # A fault in one recording does not keep the others from being read.
    typed = spelling(opening.options.variable or "")
    wanted = [name for name in named if f"{typed}/".startswith(f"{spelling(name)}/")]
    choices: dict[str, Recording] = {}
    for name in wanted or named:
        read = _collection if named[name].name.lower().endswith(COLLECTION) else _recording
        for tuning, recording in read(named[name], place, opening).items():
            choices["/".join(filter(None, [name, tuning]))] = recording
    what = "several recordings" if len(entries) > 1 else "capture segments at different frequencies"
    return pick(choices, opening, what)


def _entries(path: Path, opening: Opening) -> tuple[Folder | Archive, list[Blob]]:
    """Find where the files lie, and the collections among them, or else the metadata."""
    if path.suffix.lower() in (META, DATA, COLLECTION) or is_packed_part(path):
        plain, folder = _without_packing(path), Folder(path.parent, opening.open_files)
        name = plain.with_suffix(META).name if plain.suffix.lower() == DATA else plain.name
        if (entry := folder.find(name)) is None:
            raise InputError(f"its metadata {name} is missing; without it, pass --dtype and --sensors")
        return folder, [entry]
    archive = Archive.of(path, opening.open_files)
    if not (entries := archive.ending_in(COLLECTION) or archive.ending_in(META)):
        raise InputError(f"it is an archive of {listed(list(archive.members))}, and not a SigMF recording; unpack it")
    return archive, entries


def _by_name(entries: list[Blob]) -> dict[str, Blob]:
    """Name each entry by its stem, with its folder where that is needed to tell it from another."""
    if len(entries) == 1:
        return {"": entries[0]}
    stems = [PurePosixPath(entry.name).stem for entry in entries]
    uses = Counter(stems)
    return {
        stem if uses[stem] == 1 else entry.name.removesuffix(META): entry
        for entry, stem in zip(entries, stems, strict=True)
    }


def _collection(entry: Blob, place: Folder | Archive, opening: Opening) -> dict[str, Recording]:
    """Open a collection, which is how SigMF advises storing an array's channels."""
    streams = entry.json()["collection"].get("core:streams")
    if not streams:
        raise InputError("the SigMF collection is empty")
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    members, starts = {}, set()
    for name, meta in zip(names, _find_members(entry, names, place), strict=True):
        with error_context(name):
            if meta is None:
                raise InputError("this member of the collection is missing")
            members[name] = _recording(meta, place, opening)
        first = (meta.json().get("captures") or [{}])[0]
        starts.add(None if "core:global_index" in first else first.get("core:datetime"))
    if len(starts - {None}) > 1:
        opening.warn("the members give different start times and no core:global_index, so they were taken as they are")
    if len({tuple(tunings) for tunings in members.values()}) > 1:
        raise InputError("the members were tuned to different frequencies, so they are not one array's channels")
    joined = {
        tuning: side_by_side({name: tunings[tuning] for name, tunings in members.items()}, opening.warn)
        for tuning in next(iter(members.values()))
    }
    return {tuning: replace(item, description=f"a collection of {item.description}") for tuning, item in joined.items()}


def _recording(meta: Blob, place: Folder | Archive, opening: Opening) -> dict[str, Recording]:
    metadata = meta.json()
    if not isinstance(metadata, dict) or "core:datatype" not in metadata.get("global", ()):
        raise InputError(f"{meta.name} has no core:datatype under 'global', so it is not SigMF metadata")
    info, own = metadata["global"], PurePosixPath(meta.name)
    name = str(
        own.with_name(PurePosixPath(info["core:dataset"]).name) if info.get("core:dataset") else own.with_suffix(DATA)
    )
    data = place.find(name) or place.find(str(own.with_suffix(DATA)))
    if data is None or not data.size:
        raise InputError(f"its samples, {name}, are missing or empty")
    segments = _capture_segments(metadata, data)
    if "core:sha512" in info and data.sha512() != info["core:sha512"].lower():
        raise InputError("the SigMF recording is truncated or damaged: its samples do not have its checksum")
    return by_tuning(segments, opening)


SIGMF = Reader("SigMF", _open, (META, DATA, COLLECTION, ".sigmf"), flags=("variable",), may_be_unsigned=True)
