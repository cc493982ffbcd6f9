"""SigMF recordings, collections and archives, with what their captures say."""

import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.names import listed
from sedan_cli.base.numbers import Number
from sedan_cli.recordings import unpacking
from sedan_cli.recordings.joining import side_by_side
from sedan_cli.recordings.readers.raw import open_raw, sample_type, whole_snapshots
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.readers.sigmf_storage import Archive, Blob, Folder, is_zip
from sedan_cli.recordings.readers.tunings import by_tuning, pick
from sedan_cli.recordings.recording import Recording

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_RATE = Number(0, 1e15)


def claims(path: Path, head: bytes) -> bool:
    """True for samples beside their metadata, and for a tar or zip archive of recordings."""
    if path.suffix.lower() == DATA or is_packed_dataset(path):
        return _meta_path(path).exists()
    with suppress(zipfile.BadZipFile):
        if is_zip(path):
            with zipfile.ZipFile(path) as archive:
                return any(name.endswith(META) for name in archive.namelist())
    return head[257:262] == b"ustar"


def is_packed_dataset(path: Path) -> bool:
    return path.suffix.lower() in unpacking.SUFFIXES and path.stem.endswith(DATA) and _meta_path(path).exists()


def _meta_path(path: Path) -> Path:
    return (path.with_suffix("") if path.suffix.lower() in unpacking.SUFFIXES else path).with_suffix(META)


def _open(path: Path, opening: Opening) -> Recording:
    place: Folder | Archive
    if path.suffix.lower() in (META, DATA, COLLECTION) or is_packed_dataset(path):
        place = Folder(path.parent, opening.open_files)
        entry = place.find(_meta_path(path).name if DATA in path.name.lower() else path.name)
        if entry is None:
            raise InputError(f"its metadata {_meta_path(path).name} is missing; without it, pass --dtype and --sensors")
        entries = [entry]
    else:
        place = Archive.of(path, opening.open_files)
        entries = [blob for name, blob in place.members.items() if name.endswith(COLLECTION)]
        entries = entries or [blob for name, blob in place.members.items() if name.endswith(META)]
        if not entries:
            raise InputError(f"it is an archive of {listed(list(place.members))}, and no SigMF recording; unpack it")
    stems = [PurePosixPath(entry.name).stem for entry in entries]
    choices: dict[str, Recording] = {}
    for entry, stem in zip(entries, stems, strict=True):
        name = "" if len(entries) == 1 else stem if stems.count(stem) == 1 else entry.name.removesuffix(META)
        read = _collection if entry.name.lower().endswith(COLLECTION) else _recording
        choices |= {
            "/".join(filter(None, [name, tuning])): item for tuning, item in read(entry, place, opening).items()
        }
    what = "several recordings" if len(entries) > 1 else "capture segments at different frequencies"
    return pick(choices, opening, what)


def _collection(entry: Blob, place: Folder | Archive, opening: Opening) -> dict[str, Recording]:
    """This is how SigMF advises storing an array's channels."""
    streams = entry.json()["collection"].get("core:streams")
    if not streams:
        raise InputError("the SigMF collection is empty")
    members, starts = {}, set()
    for name in (stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams):
        with blaming(name):
            if (meta := place.find(name.removesuffix(META) + META)) is None:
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
    segments = _segments(metadata, data)
    if "core:sha512" in info and data.sha512() != info["core:sha512"].lower():
        raise InputError("the SigMF recording is truncated or damaged: its samples do not have its checksum")
    return by_tuning(segments, opening)


def _segments(metadata: dict[str, Any], data: Blob) -> list[Recording]:
    info = metadata["global"]
    sample, sensors = sample_type(info["core:datatype"]), info.get("core:num_channels", 1)
    if not isinstance(sensors, int) or sensors < 1:
        raise InputError(f"core:num_channels must be a whole number of at least 1, not {sensors!r}")
    with blaming("core:sample_rate"):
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
        position, clock = position + (stop - start) * sample.size * sensors, clock + stop - start
    return segments


def _start(item: dict[str, Any]) -> int:
    return int(item.get("core:sample_start", 0))


SIGMF = Reader("SigMF", _open, (META, DATA, COLLECTION, ".sigmf"), flags=("variable",), may_be_unsigned=True)
