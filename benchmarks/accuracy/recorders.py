"""`wideband` with the faults of ordinary recorders, talkers who move, and Ambisonics.

The first table is simulated. The others need the folder of public recordings that docs/wideband.md names.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from pathlib import Path

import click
import numpy as np
import pandas as pd
import soundfile
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly

from sedan_cli import estimate_wideband
from sedan_cli.base.arrays import Array
from sedan_cli.estimators.result import CLOSE_CLARITY
from training import voices
from training.fitting import in_parallel
from training.meetings import coded, draw_meeting, played
from training.rooms import draw_ambisonic_room, draw_room, draw_room_with_turns
from training.voices import RATE

SECONDS, IMAGE_ORDER = 8, 14
Row = dict[str, object]


def drifted(x: Array, rows: list[int], ppm: float) -> Array:
    """Those channels on a clock that is so much faster."""
    result, times = x.copy(), np.arange(x.shape[1])
    for row in rows:
        fine = resample_poly(x[row], 8, 1, window=("kaiser", 9))
        result[row] = CubicSpline(np.arange(len(fine)) / 8, fine)(np.minimum(times / (1 + ppm * 1e-6), times[-1]))
    return result


def delayed(x: Array, rows: list[int], samples: int) -> Array:
    result = x.copy()
    result[rows] = np.pad(x[rows], [(0, 0), (samples, 0)])[:, : x.shape[1]]
    return result


def inverted(x: Array, rows: list[int]) -> Array:
    result = x.copy()
    result[rows] *= -1
    return result


def in_turn(rng: Generator, first: Array, second: Array, is_one_talker: bool) -> Array:
    """Speech through the first responses, and from about halfway through the second."""
    length = SECONDS * RATE
    early, speech = np.arange(length) < length * rng.uniform(0.35, 0.65), voices.speech(rng, length)
    later = speech if is_one_talker else voices.speech(rng, length)
    return _in_hiss(rng, played(speech * early, first) + played(later * ~early, second))


def _in_hiss(rng: Generator, sound: Array) -> Array:
    return sound / sound.std() + rng.standard_normal(sound.shape) * 10 ** (-rng.uniform(20, 35) / 20)


def _judged(case: str, x: Array, sources: int, rate: float = RATE, word: str = "corrected") -> Row:
    result = estimate_wideband(x, rate)
    is_sure = result.clarity is None or result.clarity >= CLOSE_CLARITY
    return {
        "case": case,
        "right": result.count == sources,
        "sure but wrong": is_sure and result.count != sources,
        "fault reported": any(word in note for note in result.notes),
    }


def simulated(seed: int, index: int) -> list[Row]:
    rng = np.random.default_rng([seed, index])
    places = draw_room_with_turns(rng, int(rng.choice([2, 4, 6, 8])), IMAGE_ORDER, (0, 5, 30)).responses
    sources = 1 + index % 3
    ambisonic, stereo = (
        draw_meeting(rng, room, sources, SECONDS, "overlap", rng.uniform(15, 30))
        for room in (draw_ambisonic_room(rng, IMAGE_ORDER, 3), draw_room(rng, 2, IMAGE_ORDER, 3, with_tail=True))
    )
    return [
        _judged("a talker who moves by 5°", in_turn(rng, places[0], places[1], True), 1),
        _judged("two in turn, 30° apart", in_turn(rng, places[0], places[2], False), 2),
        _judged("1 to 3 talkers in Ambisonics", ambisonic.samples, sources),
        _judged("1 to 3 talkers in stereo", stereo.samples, sources),
        _judged("the same in MP3 or Opus", coded(rng, stereo).samples, sources),
    ]


def through_measured_rooms(folder: Path, seed: int, index: int) -> list[Row]:
    rng = np.random.default_rng([seed, index])
    head, place = np.load(folder / "dummy_head.npz")["responses"].mT, rng.integers(31)  # in steps of 5°
    response, rate = soundfile.read(folder / "b_format_response.flac")
    w, y, z, x = resample_poly(response.T, RATE, rate, axis=1)
    sources, sound = 1 + index % 3, np.zeros((4, SECONDS * RATE))
    for turn in rng.uniform(0, 360) + np.sort(rng.uniform(0, 360 - 40 * sources, sources)) + 40 * np.arange(sources):
        turned = (x + 1j * y) * np.exp(1j * np.radians(turn))
        sound += played(voices.speech(rng, sound.shape[1]), np.array([w, turned.imag, z, turned.real]))
    return [
        _judged("dummy head: a talker who moves by 5°", in_turn(rng, head[place], head[place + 1], True), 1),
        _judged("dummy head: two in turn, 30° apart", in_turn(rng, head[place], head[place + 6], False), 2),
        _judged("1 to 3 talkers through a measured Ambisonic response", _in_hiss(rng, sound), sources),
    ]


def with_faults(paths: list[Path], seed: int, index: int) -> list[Row]:
    """On one channel, or on the second half of them."""
    rng, name = np.random.default_rng([seed, index]), paths[index].stem
    samples, rate = soundfile.read(paths[index])
    x, sources = (samples.T[1:5], 2) if "six" in name else (samples.T, int(name.split("_")[1]))
    rows = [int(rng.integers(len(x)))] if index % 2 else list(range(len(x) // 2, len(x)))
    return [
        _judged("as published", samples.T, sources, rate),
        *(
            _judged(f"resampled to {new} Hz", resample_poly(x, new, rate, axis=1), sources, new)
            for new in (8000, 48000)
        ),
        *(_judged("a pair of the channels", x[[*pair]], sources, rate) for pair in combinations(range(4), 2)),
        _judged("a drift of 5 ppm", drifted(x, rows, 5), sources, rate, "drift"),
        _judged("a drift of 10 to 100 ppm", drifted(x, rows, rng.uniform(10, 100)), sources, rate, "drift"),
        _judged("reversed polarity", inverted(x, rows), sources, rate, "polarity"),
        _judged(
            "an offset of 10 to 50 ms", delayed(x, rows, int(rng.uniform(0.01, 0.05) * rate)), sources, rate, "offset"
        ),
    ]


def published(paths: list[Path], index: int) -> list[Row]:
    samples, rate = soundfile.read(paths[index])
    return [_judged("further published files", samples.T, 3 if "three" in paths[index].stem else 1, rate)]


def _echo_table(draw: Callable[[int], list[Row]], number: int) -> None:
    cases = pd.DataFrame([row for rows in in_parallel(draw, number) for row in rows]).groupby("case", sort=False)
    click.echo(cases.sum().assign(recordings=cases.size()).to_string())


@click.command()
@click.argument("data", type=click.Path(path_type=Path, exists=True), required=False)
@click.option("--seed", default=2026)
@click.option("--rooms", default=90)
def main(data: Path | None, seed: int, rooms: int) -> None:
    _echo_table(partial(simulated, seed), rooms)
    if data:
        rooms_heard = sorted(data.glob("audio/*.wav"))
        further = [path for path in sorted(data.glob("recorders/*.flac")) if "response" not in path.stem]
        _echo_table(partial(with_faults, rooms_heard, seed), len(rooms_heard))
        _echo_table(partial(published, further), len(further))
        _echo_table(partial(through_measured_rooms, data / "recorders", seed), rooms)


if __name__ == "__main__":
    main()
