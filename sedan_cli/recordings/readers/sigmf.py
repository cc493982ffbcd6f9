"""SigMF recordings, collections and archives."""

from collections import Counter
from dataclasses import replace
from pathlib import Path, PurePosixPath

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.text import listed
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.joining import side_by_side
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.readers.sigmf_captures import capture_segments
from sedan_cli.recordings.readers.sigmf_storage import (
    COLLECTION,
    DATA,
    META,
    Archive,
    Blob,
    Folder,
    find_members,
    stored_as,
    zip_names,
)
from sedan_cli.recordings.readers.tunings import by_tuning, pick, spelling
from sedan_cli.recordings.recording import Recording


def claims(path: Path, head: bytes) -> bool:
    """True for samples beside their metadata, and for a tar or zip archive of recordings."""
    if is_packed_part(path):
        return True
    if path.suffix.lower() == DATA:
        return _has_metadata(path)
    return any(name.endswith(META) for name in zip_names(path)) or head[257:262] == b"ustar"


def is_packed_part(path: Path) -> bool:
    """True for one of a recording's files that was compressed by itself. The others are found beside it."""
    plain = _without_packing(path)
    if plain == path or len(zip_names(path)) > 1:
        return False
    return plain.suffix.lower() in (META, COLLECTION) or (plain.suffix.lower() == DATA and _has_metadata(plain))


def _without_packing(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in unpacking.SUFFIXES else path


def _has_metadata(data: Path) -> bool:
    return stored_as(data.with_suffix(META)) is not None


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
    """Where the files lie, and the collections among them, or else the metadata."""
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
    """By its stem, with its folder where that is needed to tell it from another."""
    if len(entries) == 1:
        return {"": entries[0]}
    stems = [PurePosixPath(entry.name).stem for entry in entries]
    uses = Counter(stems)
    return {
        stem if uses[stem] == 1 else entry.name.removesuffix(META): entry
        for entry, stem in zip(entries, stems, strict=True)
    }


def _collection(entry: Blob, place: Folder | Archive, opening: Opening) -> dict[str, Recording]:
    """This is how SigMF advises storing an array's channels."""
    streams = entry.json()["collection"].get("core:streams")
    if not streams:
        raise InputError("the SigMF collection is empty")
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    members, starts = {}, set()
    for name, meta in zip(names, find_members(entry, names, place), strict=True):
        with blaming(name):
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
    segments = capture_segments(metadata, data)
    if "core:sha512" in info and data.sha512() != info["core:sha512"].lower():
        raise InputError("the SigMF recording is truncated or damaged: its samples do not have its checksum")
    return by_tuning(segments, opening)


SIGMF = Reader("SigMF", _open, (META, DATA, COLLECTION, ".sigmf"), flags=("variable",), may_be_unsigned=True)
