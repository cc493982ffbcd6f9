"""What ``sedan estimate`` prints."""

import csv
import json
import math
import re
import sys
from array import array
from contextlib import nullcontext
from pathlib import Path

import click
from tqdm import tqdm

from sedan_cli.estimators.api import CLOSE_CLARITY, Estimate
from sedan_cli.recordings.counting import Counted, Request, ask_others, count_windows, window_starts
from sedan_cli.recordings.recording import Recording
from sedan_cli.result_format import guard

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
        record = {
            "file": name,
            **_decision(estimate),
            "probabilities": _probabilities(estimate),
            "sensors": recording.sensors,
            "snapshots": snapshots,
            "sensors_used": data.n_sensors,
            "snapshots_used": data.n_snapshots,
            "variable": recording.variable,
            "read_as": recording.description,
            "others": others.counts,
            "levels_db": estimate.levels_db.round(3).tolist(),
            "candidates": estimate.candidates.tolist(),
            "scores": [score if math.isfinite(score) else None for score in estimate.scores.tolist()],
            "notes": estimate.notes + others.notes,
            "warnings": warn.said,
        }
        click.echo(json.dumps(record))
        return
    if data.x is None:
        size = f"covariance of {recording.sensors} sensors, from {snapshots or 'an unknown number of'} snapshots"
    else:
        size = f"{recording.sensors} sensors × {snapshots} snapshots"
    if (data.n_sensors, data.n_snapshots) != (recording.sensors, snapshots):
        size += f", of which {data.n_sensors} × {data.n_snapshots or data.n_sensors} were used"
    lines = [("read", recording.description), ("size", size)]
    odds = _probabilities(estimate)
    sure = (
        f", with probability {min(odds[estimate.count], 0.99):.2f}" if odds and estimate.runner_up is not None else ""
    )
    lines.append(
        ("count", f"{estimate.count} ({request.method.under(request.settings).marked(estimate.method)}){sure}")
    )
    if odds and estimate.runner_up is not None and (estimate.clarity or 0) < CLOSE_CLARITY:
        lines.append(
            ("close", f"the runner-up is {estimate.runner_up}, with probability {odds[estimate.runner_up]:.2f}")
        )
    if others.counts:
        lines.append(("others", ", ".join(f"{method} {count}" for method, count in others.counts.items())))
    if len(estimate.levels_db):
        levels = [f"{level:.1f}" for level in estimate.levels_db[: estimate.count + LEVELS_PAST_THE_COUNT]]
        levels.insert(estimate.count, "|")
        lines.append(("levels", f"{' '.join(levels)} dB"))
    lines += [("note", note) for note in estimate.notes + others.notes]
    click.echo("\n".join([name, *(f"  {label:7}{text}" for label, text in lines)]))


def echo_failure(name: str, message: str, as_json: bool) -> None:
    click.echo(f"error: {name}: {message}", err=True)
    if as_json:
        nothing = dict.fromkeys(["count", "method", "sensors", "snapshots"])
        click.echo(json.dumps({"file": name, **nothing, "error": message}))


class WindowWriter:
    """Prints each window's count as it is known: one CSV for all files, or JSON lines."""

    def __init__(self, length: int, hop: int | None, as_json: bool) -> None:
        self._length, self._hop, self._as_json = length, hop or length, as_json
        self._csv = csv.DictWriter(sys.stdout, WINDOW_COLUMNS, lineterminator="\n")
        self._has_header = False

    def write(self, name: str, recording: Recording, request: Request, warn: Warnings, figure: Path | None) -> None:
        total = len(window_starts(recording, self._length, self._hop))
        size = f"{recording.sensors} sensors × {recording.snapshots} snapshots"
        click.echo(f"{name}: {recording.description}; {size}", err=True)
        rate = recording.sample_rate
        middles, counts = array("d"), array("f")
        windows = count_windows(recording, request, self._length, self._hop, warn)
        for window in tqdm(windows, total=total, unit="window", mininterval=0.5):
            row: dict[str, object] = {"file": name, "start": window.start, "stop": window.stop}
            row["time_s"] = round(window.start / rate, 9) if rate else None
            row |= _decision(window.estimate) if window.estimate else {"count": None, "method": request.method.name}
            self._emit(row, {"sensors": recording.sensors, "snapshots": self._length}, window.estimate)
            for note in window.estimate.notes if window.estimate else ():
                warn(f"in some windows, {note}")
            if figure:
                middles.append((window.start + window.stop) / 2 / (rate or 1))
                counts.append(window.estimate.count if window.estimate else math.nan)
        if figure:
            from sedan_cli.report.evidence import draw_counts_over_time

            unit = "s" if rate else "snapshot"
            draw_counts_over_time(Path(name).name, request.title, middles, counts, unit, figure)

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
