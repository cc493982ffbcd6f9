"""What ``sedan estimate`` prints."""

import csv
import json
import math
import re
import sys
from array import array
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import click
from tqdm import tqdm

from sedan_cli.config.result_format import guard
from sedan_cli.estimators.api import CLOSE_CLARITY, Estimate
from sedan_cli.estimators.methods.wideband.api import NAME as WIDEBAND
from sedan_cli.estimators.methods.wideband.api import WidebandEstimate
from sedan_cli.recordings.counting import Counted, Request, ask_others, count_windows, window_starts
from sedan_cli.recordings.recording import Recording
from sedan_cli.recordings.waveforms import count_stretches

WINDOW_COLUMNS = ("file", "start", "stop", "time_s", "count", "runner_up", "clarity", "method")
LEVELS_PAST_THE_COUNT = 4


class Warnings:
    """One file's warnings. Over many windows, those that differ only in their numbers are said a few times."""

    MOST_ALIKE = 10

    def __init__(self, name: str) -> None:
        self._name = name
        self._alike: dict[str, int] = {}
        self.said: list[str] = []

    def __call__(self, message: str) -> None:
        kind = re.sub(r"\d+(, \d+)*", "", message)
        if message in self.said or self._alike.get(kind, 0) >= self.MOST_ALIKE:
            return
        self._alike[kind] = self._alike.get(kind, 0) + 1
        self.said.append(message)
        more = " (more like this are not shown)" if self._alike[kind] == self.MOST_ALIKE else ""
        tqdm.write(f"warning: {self._name}: {message}{more}", file=sys.stderr)


def echo_count(
    name: str, recording: Recording, counted: Counted, request: Request, warn: Warnings, as_json: bool
) -> None:
    data, estimate = counted.data, counted.estimate
    others = ask_others(counted, request, everyone=as_json)
    snapshots = data.n_snapshots if data.x is None else recording.snapshots
    if as_json:
        sizes = {"snapshots": snapshots, "sensors_used": data.n_sensors, "snapshots_used": data.n_snapshots}
        _echo_json(
            name, recording, estimate, warn, sizes | {"others": others.counts, "notes": estimate.notes + others.notes}
        )
        return
    if data.x is None:
        size = f"covariance of {recording.sensors} sensors, from {snapshots or 'an unknown number of'} snapshots"
    else:
        size = f"{recording.sensors} sensors × {snapshots} snapshots"
    if (data.n_sensors, data.n_snapshots) != (recording.sensors, snapshots):
        size += f", of which {data.n_sensors} × {data.n_snapshots or data.n_sensors} were used"
    lines = [("size", size), *_count_lines(estimate, request.method.under(request.settings).marked(estimate.method))]
    if others.counts:
        lines.append(("others", ", ".join(f"{method} {count}" for method, count in others.counts.items())))
    _echo_lines(name, recording, lines + _level_lines(estimate), estimate.notes + others.notes)


def echo_wideband(name: str, recording: Recording, estimate: WidebandEstimate, warn: Warnings, as_json: bool) -> None:
    if as_json:
        _echo_json(
            name,
            recording,
            estimate,
            warn,
            {"sensors_used": estimate._channels, "heard": estimate.heard.round(3).tolist()},
        )
        return
    size = f"{recording.sensors} channels × {recording.snapshots / (recording.sample_rate or 1):.4g} s"
    size += f", of which {estimate._channels} channels were used" * (estimate._channels < recording.sensors)
    lines = [("size", size), *_count_lines(estimate, estimate.method)]
    if len(estimate.heard):
        levels = estimate.levels_db[: estimate.count]
        pairs = zip(estimate.heard, (levels - levels.max()).round() + 0, strict=True)
        shares = (f"{share:.0%} ({level:.0f} dB)" for share, level in pairs)
        lines.append(("heard", f"{', '.join(shares)} of the time"))
    elif estimate.count:
        lines += _level_lines(estimate)
    _echo_lines(name, recording, lines, estimate.notes)


def _echo_json(name: str, recording: Recording, estimate: Estimate, warn: Warnings, own: Mapping[str, object]) -> None:
    record = {
        "file": name,
        **_decision(estimate),
        "probabilities": _probabilities(estimate),
        "sensors": recording.sensors,
        "snapshots": recording.snapshots,
        "sensors_used": recording.sensors,
        "snapshots_used": recording.snapshots,
        "variable": recording.variable,
        "read_as": recording.description,
        "others": {},
        "levels_db": estimate.levels_db.round(3).tolist(),
        "candidates": estimate.candidates.tolist(),
        "scores": [score if math.isfinite(score) else None for score in estimate.scores.tolist()],
        "notes": estimate.notes,
        "warnings": warn.said,
    }
    click.echo(json.dumps({**record, **own}))


def _count_lines(estimate: Estimate, method: str) -> list[tuple[str, str]]:
    odds = _probabilities(estimate)
    if odds is None or estimate.runner_up is None or estimate.clarity is None:
        doubt = [("close", f"the runner-up is {estimate.runner_up}")] * (estimate.clarity == 0)
        return [("count", f"{estimate.count} ({method})"), *doubt]
    # No fitted probability deserves to be shown as certain.
    lines = [("count", f"{estimate.count} ({method}), with probability {min(odds[estimate.count], 0.99):.2f}")]
    if estimate.clarity < CLOSE_CLARITY:
        lines.append(
            ("close", f"the runner-up is {estimate.runner_up}, with probability {odds[estimate.runner_up]:.2f}")
        )
    return lines


def _level_lines(estimate: Estimate) -> list[tuple[str, str]]:
    levels = [f"{level:.1f}" for level in estimate.levels_db[: estimate.count + LEVELS_PAST_THE_COUNT]]
    return [("levels", f"{' '.join([*levels[: estimate.count], '|', *levels[estimate.count :]])} dB")] if levels else []


def _echo_lines(name: str, recording: Recording, lines: list[tuple[str, str]], notes: tuple[str, ...]) -> None:
    lines = [("read", recording.description), *lines, *(("note", note) for note in notes)]
    click.echo("\n".join([name, *(f"  {label:7}{text}" for label, text in lines)]))


def echo_failure(name: str, message: str, as_json: bool) -> None:
    click.echo(f"error: {name}: {message}", err=True)
    if as_json:
        nothing = dict.fromkeys(["count", "method", "sensors", "snapshots"])
        click.echo(json.dumps({"file": name, **nothing, "error": message}))


class WindowWriter:
    """Prints each window's count as it is known: one CSV for all files, or JSON lines."""

    def __init__(self, length: int, hop: int | None, as_json: bool) -> None:
        self.length, self._hop, self._as_json = length, hop or length, as_json
        self._csv = csv.DictWriter(sys.stdout, WINDOW_COLUMNS, lineterminator="\n")
        self._has_header = False

    def write(
        self, name: str, recording: Recording, request: Request, wideband: bool, warn: Warnings, figure: Path | None
    ) -> None:
        total = len(window_starts(recording, self.length, self._hop))
        size = f"{recording.sensors} sensors × {recording.snapshots} snapshots"
        click.echo(f"{name}: {recording.description}; {size}", err=True)
        rate = recording.sample_rate
        middles, counts = array("d"), array("f")
        method, title = (WIDEBAND, WIDEBAND) if wideband else (request.method.name, request.title)
        windows = (count_stretches if wideband else count_windows)(recording, request, self.length, self._hop, warn)
        for window in tqdm(windows, total=total, unit="window", mininterval=0.5):
            row: dict[str, object] = {"file": name, "start": window.start, "stop": window.stop}
            row["time_s"] = round(window.start / rate, 9) if rate else None
            row |= _decision(window.estimate) if window.estimate else {"count": None, "method": method}
            self._emit(row, {"sensors": recording.sensors, "snapshots": self.length}, window.estimate)
            for note in window.estimate.notes if window.estimate else ():
                warn(f"in some windows, {note}")
            if figure:
                middles.append((window.start + window.stop) / 2 / (rate or 1))
                counts.append(window.estimate.count if window.estimate else math.nan)
        if figure:
            from sedan_cli.report.evidence import draw_counts_over_time

            unit = "s" if rate else "snapshot"
            draw_counts_over_time(Path(name).name, title, middles, counts, unit, figure)

    def _emit(self, row: dict[str, object], size: dict[str, int], estimate: Estimate | None) -> None:
        # On a terminal the rows and the progress bar share the screen.
        with tqdm.external_write_mode() if sys.stdout.isatty() else nullcontext():
            if self._as_json:
                print(json.dumps(row | size | {"probabilities": estimate and _probabilities(estimate)}))
                return
            if not self._has_header:
                self._csv.writeheader()
                self._has_header = True
            self._csv.writerow(row | {"file": guard(str(row["file"]))})


def _decision(estimate: Estimate) -> dict[str, object]:
    clarity = None if estimate.clarity is None else round(estimate.clarity, 4)
    return {"count": estimate.count, "method": estimate.method, "runner_up": estimate.runner_up, "clarity": clarity}


def _probabilities(estimate: Estimate) -> list[float] | None:
    return None if estimate.probabilities is None else estimate.probabilities.round(9).tolist()
