"""`wideband` in rooms that it was not fitted on, and on noise alone. Prints Markdown."""

from collections.abc import Callable
from functools import partial

import click
import numpy as np
import pandas as pd
from scipy.signal import lfilter, stft

from sedan_cli import estimate, estimate_wideband
from sedan_cli.base.arrays import Array
from sedan_cli.estimators.result import CLOSE_CLARITY
from sedan_cli.report.markup import Table, as_markdown
from training.family import log_uniform
from training.fitting import in_parallel
from training.meetings import draw_meeting
from training.rooms import diffuse_noise, draw_room
from training.voices import RATE

SECONDS, IMAGE_ORDER = 8, 30
# Each room hears all of these: the kind, and the number of sources.
PROGRAMME = [
    *(("overlap", sources) for sources in (1, 2, 3, 4)),
    *(("turns", sources) for sources in (2, 3)),
    *(("steady", sources) for sources in (1, 2)),
]
USUAL = "kind != 'steady' and sources <= 3 and snr_db >= 15"
GROUPS = {
    "1 to 3 talkers at 15 dB or more": USUAL,
    **{f"{n} talker{'s' * (n > 1)}": f"{USUAL} and sources == {n}" for n in (1, 2, 3)},
    "2 or 3 who overlap": f"{USUAL} and sources > 1 and kind == 'overlap'",
    "2 or 3 who take turns": f"{USUAL} and kind == 'turns'",
    **{
        f"reverberation {a} to {b} s": f"{USUAL} and {a} <= reverberation < {b}"
        for a, b in ((0.2, 0.45), (0.45, 0.7), (0.7, 1.0))
    },
    **{f"{a} to {b} microphones": f"{USUAL} and {a} <= sensors <= {b}" for a, b in ((3, 4), (6, 8), (16, 32))},
    "2 microphones": f"{USUAL} and sensors == 2",
    "3 talkers on 2 microphones": f"{USUAL} and sources > sensors",
    **{
        f"SNR {a} to {b} dB": f"kind != 'steady' and sources <= 3 and {a} <= snr_db < {b}"
        for a, b in ((5, 10), (10, 15), (15, 22), (22, 30))
    },
    "4 talkers at 15 dB or more": "sources == 4 and snr_db >= 15",
    "1 steady source": "kind == 'steady' and sources == 1",
    "2 steady sources": "kind == 'steady' and sources == 2",
}


def commonest_among_bins(samples: Array) -> int:
    """Of the counts that `auto` gives in every eighth bin from 300 to 4,000 Hz."""
    spectra = stft(samples, nperseg=512)[2]
    return int(np.bincount([estimate(spectra[:, index]).count for index in range(10, 128, 8)]).argmax())


def in_a_room(seed: int, index: int) -> list[dict[str, object]]:
    rng = np.random.default_rng([seed, index])
    sensors = int(rng.choice([2, 3, 4, 6, 8, 16, 32], p=[0.2, 0.1, 0.25, 0.15, 0.2, 0.06, 0.04]))
    room, rows = draw_room(rng, sensors, IMAGE_ORDER, places=4), []
    for kind, sources in PROGRAMME:
        meeting = draw_meeting(rng, room, sources, SECONDS, kind, rng.uniform(5, 30))
        result = estimate_wideband(meeting.samples, RATE)
        scene = {"kind": kind, "sources": sources, "sensors": sensors, "reverberation": room.reverberation}
        is_clear = result.clarity is None or result.clarity >= CLOSE_CLARITY
        answers = {"count": result.count, "is_clear": is_clear, "bins": commonest_among_bins(meeting.samples)}
        answers["is_corrected"] = any(note.startswith("corrected") for note in result.notes)
        if result.count == sources > 1 and kind != "steady":
            found, true = (np.sort(levels) - levels.max() for levels in (result.levels_db[:sources], meeting.levels_db))
            answers["levels_agree"] = np.abs(found - true).max() <= 3
        rows.append(scene | answers | {"snr_db": meeting.snr_db})
    return rows


def long_meeting(seed: int, index: int) -> dict[str, object]:
    rng = np.random.default_rng([seed, index, 2])
    room = draw_room(rng, int(rng.choice([2, 4, 6, 8])), IMAGE_ORDER, places=3)
    kind, sources = ("overlap", "turns")[index % 2], 1 + index % 3
    result = estimate_wideband(draw_meeting(rng, room, sources, 120, kind, rng.uniform(15, 30)).samples, RATE)
    return {"kind": kind, "right": result.count == sources, "too many": result.count > sources}


def false_alarm(seed: int, index: int) -> tuple[bool, bool]:
    """Whether the noise is diffuse, and whether a source was found in it."""
    rng = np.random.default_rng([seed, index, 1])
    sensors, length = int(rng.integers(2, 9)), int(log_uniform(rng, 1, 10) * RATE)
    noise = rng.standard_normal((sensors, length))
    if is_diffuse := bool(index % 2):
        microphones = rng.uniform(-1, 1, (sensors, 3)) * log_uniform(rng, 0.03, 0.3)
        noise = diffuse_noise(rng, microphones, length) + noise * 10 ** (-rng.uniform(10, 60) / 20)
    return is_diffuse, estimate_wideband(lfilter([1], [1, -rng.choice([0, 0.9])], noise), RATE).count > 0


def table(cases: pd.DataFrame) -> str:
    columns: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
        "wideband": lambda part: part["count"] == part["sources"],
        "too few": lambda part: part["count"] < part["sources"],
        "sure but wrong": lambda part: (part["count"] != part["sources"]) & part["is_clear"],
        "commonest among bins": lambda part: part["bins"] == part["sources"],
    }
    parts = {title: cases.query(query) for title, query in GROUPS.items()}
    rows = [
        [title, str(len(part)), *(f"{share(part).mean():.2f}" for share in columns.values())]
        for title, part in parts.items()
    ]
    return as_markdown(Table("Shares of recordings", [["Case", "recordings", *columns]], rows, 1))


@click.command()
@click.option("--seed", default=2026)
@click.option("--rooms", default=150)
@click.option("--noises", default=1000)
@click.option("--long", default=60, help="Meetings of two minutes.")
def main(seed: int, rooms: int, long: int, noises: int) -> None:
    cases = pd.DataFrame([row for room in in_parallel(partial(in_a_room, seed), rooms) for row in room])
    click.echo(table(cases))
    click.echo(f"a recorder's fault was reported in {cases['is_corrected'].sum()} of {len(cases)}, which have none")
    agree = cases["levels_agree"].dropna().astype(bool)
    click.echo(f"all talkers' levels were within 3 dB in {agree.sum()} of {len(agree)} right counts of two or more")
    click.echo(pd.DataFrame(in_parallel(partial(long_meeting, seed), long)).groupby("kind").mean().round(2))
    alarms = pd.DataFrame(in_parallel(partial(false_alarm, seed), noises), columns=["diffuse", "false alarms"])
    click.echo(alarms.groupby("diffuse").agg(["sum", "size"]))


if __name__ == "__main__":
    main()
