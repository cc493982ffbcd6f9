import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.names import fold
from sedan_cli.base.text import plain
from sedan_cli.commands._common import PATH, Numbering, Rate, key_values, plugin_option
from sedan_cli.commands._estimate_output import Warnings, WindowWriter, echo_count, echo_failure, echo_wideband
from sedan_cli.estimators.custom import installed_names
from sedan_cli.estimators.method import Method, OptionValue
from sedan_cli.estimators.methods.wideband.api import NAME as WIDEBAND
from sedan_cli.estimators.registry import DEFAULT_METHOD, find_method
from sedan_cli.plugins.loading import load_methods, read_plugins
from sedan_cli.recordings.cleaning import CleanOptions
from sedan_cli.recordings.counting import Request, count_recording
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.positions import read_positions
from sedan_cli.recordings.recording import ReadOptions, Recording
from sedan_cli.recordings.waveforms import count_stretch, suits_wideband

_POSITIVE = click.IntRange(min=1)
# Each asks for a narrowband count.
_NARROWBAND = (
    *("frequency", "analytic", "iq_pairs", "covariance", "smoothing", "forward_backward", "line_array", "positions"),
    *("exact", "weak_sources", "options"),
)


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@click.option("--method", metavar="NAME", help="See 'sedan methods'.  [default: auto; wideband for sound]")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the evidence, or the count over time (.png, .pdf, .svg).")
@click.option("--sensors", type=_POSITIVE, metavar="M", help="The number of sensors, which settles the orientation.")
@click.option(
    "--sensors-in",
    type=click.Choice(["rows", "columns"]),
    help="The orientation; for raw samples, rows is channel after channel.",
)
@click.option("--sensor-axis", type=Numbering(), metavar="A,...", help="The axes that hold the sensors, from 1.")
@click.option("--variable", metavar="NAME", help="Which array or recording of the file; 'ch*' joins several.")
@click.option("--dtype", metavar="TYPE", help="Raw I/Q samples: complex64, int16, uint8, ci16_be, …")
@click.option("--offset", type=click.IntRange(min=0), metavar="BYTES", help="A header to skip before raw samples.")
@click.option("--channel-files", is_flag=True, help="FILES are the channels of one recording.")
@click.option("--iq-pairs", is_flag=True, help="Columns, channels or a last axis are I, Q, I, Q, …")
@click.option("--channels", type=Numbering(), metavar="LIST", help="Use these channels, from 1, as in 2-5,7.")
@click.option("--sample-rate", type=Rate(), metavar="HZ", help="Where the file gives none.")
@click.option("--analytic", is_flag=True, help="Real samples of narrowband signals, which else count twice.")
@click.option("--band", metavar="LOW:HIGH", help="The frequencies that wideband uses, in Hz.  [default: 200:7000]")
@click.option("--frequency", type=float, metavar="HZ", help="Count in this STFT bin of sampled waveforms.")
@click.option("--fft-size", type=click.IntRange(2, 1 << 22), metavar="N", help="STFT frame length.  [default: 1024]")
@click.option("--covariance", is_flag=True, help="The matrix is a covariance.")
@click.option("--snapshots", type=click.IntRange(min=2), metavar="N", help="The snapshots behind the covariance.")
@click.option("--remove-mean", is_flag=True, help="Take each channel's DC offset out.")
@click.option("--drop-nan", is_flag=True, help="Leave out snapshots with NaN or infinity.")
@click.option("--window", type=click.IntRange(min=2), metavar="N", help="Count each N snapshots, and print CSV.")
@click.option("--hop", type=_POSITIVE, metavar="N", help="Snapshots between windows.  [default: the window]")
@click.option("--line-array", is_flag=True, help="The sensors are a uniform line: also ask the methods that need one.")
@click.option(
    "--positions", metavar="LIST", help="Sensor positions in wavelengths, as 0,0.5,1.5 or a file; for coarray."
)
@click.option("--forward-backward", is_flag=True, help="Forward-backward averaging, on a uniform line.")
@click.option("--smoothing", metavar="L", help="Spatial smoothing over L subarrays, on a uniform line.")
@click.option("--max-sources", metavar="K", help="Consider no count above this.")
@click.option(
    "--dynamic-range", "dynamic_range_db", metavar="DB", help="Leave out what is this far below the strongest."
)
@click.option("--weak-sources", is_flag=True, help="auto counts weak components that look like echoes or leaks.")
@click.option("--exact", is_flag=True, help="SEDAN uses every pair, also above 2,000 snapshots.")
@click.option("--option", "options", multiple=True, metavar="KEY=VALUE", help="An option of the method.")
@plugin_option
def estimate(files: tuple[Path, ...], as_json: bool, plot: Path | None, **flags: Any) -> None:
    """Count the sources in each of FILES: .npy, .npz, .mat, HDF5, SigMF, KrakenSDR, WAV, FLAC, text or raw samples."""
    _require_consistent(flags)
    request = _request(flags)
    reading = ReadOptions(
        **{name: flags[name] for name in ReadOptions.__dataclass_fields__ if flags[name] is not None},
    )
    groups = [files] if flags["channel_files"] else [(file,) for file in files]
    windows = WindowWriter(flags["window"], flags["hop"], as_json) if flags["window"] else None
    failed = False
    for paths, figure in zip(groups, _figure_paths(plot, groups), strict=True):
        name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} … {paths[-1]}"
        warn = Warnings(name)
        try:
            with open_recording(paths, reading, warn) as recording:
                _count(name, recording, request, windows, warn, as_json, figure)
        except (InputError, MemoryError) as error:
            echo_failure(name, str(error) or "out of memory", as_json)
            failed = True
    if failed:
        raise SystemExit(2)


def _count(
    name: str,
    recording: Recording,
    request: Request,
    windows: WindowWriter | None,
    warn: Warnings,
    as_json: bool,
    figure: Path | None,
) -> None:
    length = windows.length if windows else recording.snapshots
    wideband = request.wideband == "asked" or (request.wideband == "if it suits" and suits_wideband(recording, length))
    if windows:
        windows.write(name, recording, request, wideband, warn, figure)
    elif wideband:
        result = count_stretch(recording, request, 0, recording.snapshots, warn)
        echo_wideband(name, recording, result, warn, as_json)
        if figure:
            from sedan_cli.report.evidence import draw_activity

            draw_activity(Path(name).name, result, figure)
    else:
        counted = count_recording(recording, request, warn)
        echo_count(name, recording, counted, request, warn, as_json)
        if figure:
            from sedan_cli.report.evidence import draw_evidence

            draw_evidence(Path(name).name, request.title, counted.data, counted.estimate, figure)


def _given(flags: dict[str, Any], name: str) -> bool:
    return flags[name] is not None and flags[name] is not False and flags[name] != ()


def _require_consistent(flags: dict[str, Any]) -> None:
    given = partial(_given, flags)
    for name, needed in (("hop", "window"), ("snapshots", "covariance"), ("fft_size", "frequency")):
        if given(name) and not given(needed):
            raise InputError(f"--{name.replace('_', '-')} goes with --{needed}")
    for name in ("window", "frequency", "remove_mean", "drop_nan", "channel_files", "analytic", "sample_rate"):
        if given(name) and given("covariance"):
            raise InputError(f"--{name.replace('_', '-')} needs snapshots, so it cannot go with --covariance")
    for name, other in (("analytic", "frequency"), ("analytic", "iq_pairs"), ("sensor_axis", "sensors_in")):
        if given(name) and given(other):
            raise InputError(f"--{name.replace('_', '-')} has no effect beside --{other.replace('_', '-')}; keep one")


def _request(flags: dict[str, Any]) -> Request:
    plugins, typed = load_methods(read_plugins(flags["plugin_paths"])), flags["method"]
    users_own = [*(method.name for method in plugins), *(installed_names() if typed else ())]
    is_named = typed is not None and fold(typed) == WIDEBAND and WIDEBAND not in map(fold, users_own)
    narrowband = [name.removesuffix("s") if name == "options" else name for name in _NARROWBAND if _given(flags, name)]
    narrowband += [f"method {typed}"] * bool(typed and not is_named)
    asked = is_named or flags["band"] is not None
    if asked and narrowband:
        other = f"--method {WIDEBAND}" if is_named else f"--band, which is for {WIDEBAND}"
        raise InputError(f"--{narrowband[0].replace('_', '-')} cannot go with {other}")
    with blaming("--method"):
        method = find_method(DEFAULT_METHOD if is_named or typed is None else typed, plugins)
    with blaming("--positions"):
        positions = None if flags["positions"] is None else read_positions(flags["positions"])
    return Request(
        method,
        _settings(method, flags),
        CleanOptions(flags["remove_mean"], flags["drop_nan"]),
        flags["line_array"],
        flags["exact"],
        flags["covariance"],
        flags["snapshots"],
        positions,
        None if flags["band"] is None else _band(flags["band"]),
        "asked" if asked else "no" if narrowband else "if it suits",
    )


def _band(typed: str) -> tuple[float, float]:
    edges = re.split(r"[:-]", plain(typed))
    if len(edges) != 2:
        raise InputError(f"--band {typed}: write LOW:HIGH in Hz, as in 300:4000")
    low, high = (0.0 if edge.strip() == "0" else Rate().convert(edge, None, None) for edge in edges)
    return low, high


def _settings(method: Method, flags: dict[str, Any]) -> dict[str, OptionValue]:
    names = ("forward_backward", "smoothing", "max_sources", "dynamic_range_db", "weak_sources")
    typed = {method.option_name(name): str(flags[name]) for name in names if flags[name]}
    if flags["exact"] and "exact" in method.options:
        typed["exact"] = "true"
    typed |= {method.option_name(key): text for key, text in key_values("--option", flags["options"]).items()}
    values = {}
    for name, text in typed.items():
        with blaming(f"option {name}"):
            values[name] = method.all_options[name].from_text(name, text.strip())
    return method.settings(values)


def _figure_paths(plot: Path | None, groups: Sequence[Sequence[Path]]) -> Sequence[Path | None]:
    if plot is None:
        return [None] * len(groups)
    from sedan_cli.report.style import require_image_name

    require_image_name(plot)
    if len(groups) == 1:
        return [plot]
    return [plot.with_stem(f"{plot.stem}_{number}_{paths[0].stem[:100]}") for number, paths in enumerate(groups, 1)]
