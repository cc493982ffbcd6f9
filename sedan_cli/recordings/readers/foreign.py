"""Formats that are not read, and what to do with each. Taken for raw samples, they would give a wrong count."""

import struct
from pathlib import Path

from sedan_cli.base.errors import InputError

CONVERT_TO_WAV = "convert it, as in: ffmpeg -i FILE -c:a pcm_f32le out.wav"
_SAVE_AS_ARRAY = "read it with {}, and save the samples as .npy or .mat"
# Each format's name, the offset and bytes of its signature, and the way out.
_FORMATS = (
    ("MP4, M4A or MOV", 4, b"ftyp", CONVERT_TO_WAV),
    ("WebM or Matroska", 0, b"\x1a\x45\xdf\xa3", CONVERT_TO_WAV),
    ("Windows Media", 0, b"\x30\x26\xb2\x75\x8e\x66", CONVERT_TO_WAV),
    ("WavPack", 0, b"wvpk", CONVERT_TO_WAV),
    ("AVI", 8, b"AVI LIST", CONVERT_TO_WAV),
    ("TDMS", 0, b"TDSm", _SAVE_AS_ARRAY.format("npTDMS")),
    ("Parquet", 0, b"PAR1\x15", _SAVE_AS_ARRAY.format("pandas")),
    ("FITS", 0, b"SIMPLE  =", _SAVE_AS_ARRAY.format("Astropy")),
    ("BDF", 0, b"\xffBIOSEMI", _SAVE_AS_ARRAY.format("MNE")),
)
_BY_SUFFIX = {
    ".aac": ("AAC", CONVERT_TO_WAV),
    ".edf": ("EDF", _SAVE_AS_ARRAY.format("MNE")),
    ".fif": ("FIF", _SAVE_AS_ARRAY.format("MNE")),
    **dict.fromkeys([".mseed", ".miniseed"], ("miniSEED", _SAVE_AS_ARRAY.format("ObsPy"))),
    **dict.fromkeys([".sgy", ".segy"], ("SEG-Y", _SAVE_AS_ARRAY.format("ObsPy"))),
}
_SAC_HEADER_BYTES, _SAC_VERSION_AT, _SAC_UNDEFINED = 632, 304, -12345.0


def refuse_known(path: Path, head: bytes) -> None:
    by_signature = ((name, advice) for name, offset, mark, advice in _FORMATS if head.startswith(mark, offset))
    if found := next(by_signature, None) or _sac(head) or _BY_SUFFIX.get(path.suffix.lower()):
        name, advice = found
        raise InputError(f"it is in the format {name}, which is not read; {advice}")


def _sac(head: bytes) -> tuple[str, str] | None:
    """Recognise a SAC file.

    A seismogram has no signature, but a version in a fixed place and a mark in each unused field.
    """
    for order, dtype in (("<", "rf32"), (">", "rf32_be")):
        has_version = head[_SAC_VERSION_AT:].startswith((struct.pack(f"{order}i", 6), struct.pack(f"{order}i", 7)))
        if has_version and struct.pack(f"{order}f", _SAC_UNDEFINED) in head[:_SAC_VERSION_AT]:
            as_raw = f"if the traces start together, --channel-files --dtype {dtype} --offset {_SAC_HEADER_BYTES}"
            return "SAC", f"{_SAVE_AS_ARRAY.format('ObsPy')}; or, {as_raw} reads their samples"
    return None
