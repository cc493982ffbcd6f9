from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from sedan_cli.base.errors import InputError
from sedan_cli.commands._common import PATH, GroupedCommand, group
from sedan_cli.commands._estimate_output import WindowWriter, echo_failure, echo_json, echo_report, warning_printer
from sedan_cli.recordings.counting import WarningLog, count_file, open_windows, recording_name
from sedan_cli.recordings.options import with_flags
from sedan_cli.recordings.request import Request

common = group("Common")
finding = group("Finding the samples in a file")
raw = group("Raw samples")
waveforms = group("Sound and other sampled waveforms")
covariance = group("Covariances")
cleaning = group("Cleaning")
geometry = group("Arrays of known geometry")
advanced = group("Advanced")


@click.command(cls=GroupedCommand)
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@common(
    "--method",
    metavar="NAME",
    help="An estimator from 'sedan methods', or a call.  [default: auto; wideband for sound]",
)
@common("--json", "as_json", is_flag=True, help="Print one JSON object per line.")
@common("--plot", type=PATH, metavar="FILE", help="Draw the evidence, or the count over time (.png, .pdf, .svg).")
@common("--channels", metavar="LIST", help="Use only these channels, numbered from 1, as in 2-5,7.")
@common(
    "--background",
    multiple=True,
    metavar="FILE|A:B",
    help="A recording with the sources off, or such a stretch of snapshots, as in 0:5000. Only what is new is counted.",
)
@common("--window", metavar="N", help="Count in each window of N snapshots, and print CSV.")
@common("--hop", metavar="N", help="Snapshots between the starts of windows.  [default: the window's length]")
@common("--min-sources", metavar="K", help="The smallest count to consider.")
@common("--max-sources", metavar="K", help="The largest count to consider.")
@common("--dynamic-range", metavar="DB", help="Leave out sources this far below the strongest.")
@finding("--variable", metavar="NAME", help="The array or recording to read; 'ch*' joins several.")
@finding(
    "--trial", metavar="T", help="The trial to read from a file that 'sedan simulate' wrote.  [default: its first]"
)
@finding("--sensors", metavar="M", help="The number of sensors, which settles the orientation.")
@finding(
    "--sensors-in",
    metavar="rows|columns",
    help="Where the sensors are. For raw samples, rows means one channel after another.",
)
@finding("--sensor-axis", metavar="A,...", help="The axes that hold the sensors, numbered from 1.")
@finding("--iq-pairs", is_flag=True, help="Columns, channels or a last axis are I, Q, I, Q, …")
@finding("--channel-files", is_flag=True, help="FILES are the channels of one recording.")
@raw("--dtype", metavar="TYPE", help="The type of the I/Q samples: complex64, int16, uint8, ci16_be, …")
@raw("--offset", metavar="BYTES", help="The length of a header to skip.")
@waveforms("--sample-rate", metavar="HZ", help="The sample rate, if the file gives none.")
@waveforms("--band", metavar="LOW:HIGH", help="The frequencies that wideband uses, in Hz.  [default: 200:7000]")
@waveforms(
    "--analytic",
    is_flag=True,
    help="Take the analytic signal of real narrowband samples, in which each source counts once.",
)
@waveforms("--frequency", metavar="HZ", help="Count in the STFT bin nearest to this frequency.")
@waveforms("--fft-size", metavar="N", help="The STFT's frame length.  [default: 1024]")
@covariance("--covariance", is_flag=True, help="The matrix is a covariance.")
@covariance("--snapshots", metavar="N", help="The number of snapshots from which it was computed.")
@cleaning("--as-recorded", is_flag=True, help="Make no repair that was not asked for, and try no other reading.")
@cleaning("--remove-mean", is_flag=True, help="Remove each channel's DC offset.")
@cleaning("--drop-nan", is_flag=True, help="Leave out snapshots with NaN or infinity.")
@geometry("--directions", is_flag=True, help="Also find the sources' directions; --method paths always does.")
@geometry("--line-array", is_flag=True, help="The sensors form a uniform line; also run the methods that need one.")
@geometry("--spacing", metavar="D", help="The sensor spacing of --line-array, in wavelengths.  [default: 0.5]")
@geometry(
    "--positions",
    metavar="LIST",
    help="Sensor positions in wavelengths: 0,0.5,1.5 on a line, '0,0; 0.5,0; 0,0.5' in a plane, or a file.",
)
@geometry(
    "--wavelength", metavar="W", help="The wavelength, if positions and spacing are in another unit, such as metres."
)
@geometry("--forward-backward", is_flag=True, help="Forward-backward averaging, on a uniform line.")
@geometry("--smoothing", metavar="L", help="Spatial smoothing over L subarrays, on a uniform line.")
@advanced("--weak-sources", is_flag=True, help="Make auto count weak components that look like echoes or leaks.")
@advanced("--exact", is_flag=True, help="Make sedan and dyson use every snapshot of a long capture.")
@advanced(
    "--option", multiple=True, metavar="KEY=VALUE", help="Set an option of the method; 'sedan methods' lists them."
)
@advanced(
    "--plugin",
    multiple=True,
    type=PATH,
    metavar="FILE",
    help="A .py or .m file, or a folder, with your own estimators.",
)
def estimate(files: tuple[Path, ...], as_json: bool, **flags: Any) -> None:
    """Count the sources in each of FILES: .npy, .npz, .mat, HDF5, SigMF, KrakenSDR, WAV, FLAC, text or raw samples.

    \b
    Examples:
      sedan estimate capture.mat --plot evidence.png
      sedan estimate meeting.wav --channels 2-5
      sedan estimate capture.iq --dtype int16 --sensors 4 --window 10000
      sedan estimate radar.npy --method paths --line-array --spacing 0.002 --wavelength 0.0039
      sedan estimate *.npy --method mdl --json
    """
    request = Request.of(flags).for_files(files)
    recordings = [files] if request.reading.channel_files else [(file,) for file in files]
    window_writer = WindowWriter(as_json)
    failed = False
    for number, paths in enumerate(recordings, 1):
        name = recording_name(paths)
        own = request if len(recordings) == 1 else _with_own_plot(request, number, paths)
        own.require_own_plot(files)
        warn = WarningLog(warning_printer(name))
        try:
            if own.counting.window:
                with open_windows(paths, own, warn) as windows:
                    window_writer.write(name, windows)
            else:
                result = count_file(paths, own, warn, ask_everyone=as_json, is_the_only_one=len(recordings) == 1)
                (echo_json if as_json else echo_report)(name, result, own)
        except (InputError, MemoryError) as error:
            echo_failure(name, with_flags(str(error)) or "out of memory", as_json)
            failed = True
    if failed:
        raise SystemExit(2)


def _with_own_plot(request: Request, number: int, paths: Sequence[Path]) -> Request:
    """Put a file's number and name into the name of its plot, where there are several recordings."""
    plot = request.counting.plot
    if plot is None:
        return request
    numbered = plot.with_stem(f"{plot.stem}_{number}_{paths[0].stem[:100]}")
    return replace(request, counting=replace(request.counting, plot=numbered))
