"""SigMF recordings and archives."""

import json
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from sedan_cli.errors import InputError
from sedan_cli.files import read_text
from sedan_cli.recordings.readers.raw import open_raw, sample_type, whole_snapshots
from sedan_cli.recordings.readers.reader import Reader
from sedan_cli.recordings.recording import ReadOptions, Recording

MAX_METADATA_BYTES = 64 << 20


def _open(path: Path, options: ReadOptions, open_files: ExitStack) -> Recording:
    """The library reads and checks the metadata. Its sample reader rounds to 32 bits, so ours reads the samples."""
    from sigmf import fromarchive
    from sigmf.error import SigMFError

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            source = fromarchive(path) if path.suffix.lower() == ".sigmf" else _open_pair(path)
        except SigMFError as error:
            raise InputError(f"the SigMF recording is truncated or damaged: {error}") from error
    for warning in caught:
        if str(warning.message).startswith("Data source"):
            raise InputError(f"the SigMF recording is truncated: {warning.message}")
    if any(capture.get("core:header_bytes") for capture in source.get_captures()[1:]):
        raise InputError("SigMF recordings with headers between their captures are not supported")
    sample, sensors = sample_type(source.datatype), int(source.num_channels)
    recording = open_raw(
        source.data_file, sample, sensors, source.data_offset, source.sample_count * sample.size * sensors
    )
    rate = source.get_global_field("core:sample_rate")
    return replace(recording, description=f"SigMF, {source.datatype}", sample_rate=rate and float(rate))


def collection_members(path: Path) -> list[Path]:
    """The recordings of a collection, which is how SigMF advises storing an array's channels."""
    streams = _read_json(path)["collection"]["core:streams"]
    if not streams:
        raise InputError("the SigMF collection is empty")
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    return [path.parent / f"{name}.sigmf-meta" for name in names]


def _read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path, MAX_METADATA_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path.name} is truncated or not JSON: line {error.lineno}: {error.msg}") from error


def _open_pair(path: Path) -> Any:
    from sigmf import SigMFFile
    from sigmf.sigmffile import get_dataset_filename_from_metadata

    meta = path.with_suffix(".sigmf-meta")
    if not meta.is_file():
        raise InputError(f"its metadata {meta.name} is missing; without it, pass --dtype and --sensors")
    metadata = _read_json(meta)
    if not isinstance(metadata, dict) or "core:datatype" not in metadata.get("global", ()):
        raise InputError(f"{meta.name} has no core:datatype under 'global', so it is not SigMF metadata")
    data = get_dataset_filename_from_metadata(meta, metadata)
    if data is None or not data.stat().st_size:
        raise InputError(f"its samples, {path.with_suffix('.sigmf-data').name}, are missing or empty")
    channels = metadata["global"].get("core:num_channels", 1)
    if not isinstance(channels, int) or channels < 1:
        raise InputError(f"core:num_channels must be a whole number of at least 1, not {channels!r}")
    # Names a cut in the samples, on which the library would stumble.
    whole_snapshots(_sample_bytes(data, metadata), sample_type(metadata["global"]["core:datatype"]), channels)
    return SigMFFile(metadata, data, skip_checksum="core:sha512" not in metadata["global"])


def _sample_bytes(data: Path, metadata: dict[str, Any]) -> int:
    headers = sum(capture.get("core:header_bytes", 0) for capture in metadata.get("captures", ()))
    return data.stat().st_size - headers - metadata["global"].get("core:trailing_bytes", 0)


SIGMF = Reader("SigMF", _open, (".sigmf-meta", ".sigmf-data", ".sigmf"), may_be_unsigned=lambda head: True)
