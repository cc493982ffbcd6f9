"""Fit the weights with which `wideband` tells sources from reflections, and write them into the package."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.candidates import find_candidates
from sedan_cli.estimators.methods.wideband.channels import CORNERS, RADIUS, virtual_spectra
from sedan_cli.estimators.methods.wideband.stft import Framing
from training.fitting import Example, Plan, averaged, each_row_may_be_true, fit, in_parallel, weights_path
from training.meetings import coded, draw_quiet_room, draw_rough_meeting, with_some_microphones
from training.rooms import draw_ambisonic_room, draw_room
from training.voices import RATE

SEED = 1  # figures come from other seeds
ROOMS, MEETINGS_A_ROOM = 1600, 5
AMBISONIC_EVERY = 10
NETWORKS = 4
PLAN = Plan(hidden=(48, 24), epochs=100, weight_decay=0.5, errors=each_row_may_be_true)


def examples_of_a_room(seed: int, index: int) -> list[Example]:
    rng = np.random.default_rng([seed, index])
    examples = _in_ambisonics(rng) if index % AMBISONIC_EVERY == AMBISONIC_EVERY - 1 else _on_microphones(rng)
    return list(filter(None, examples))


def _on_microphones(rng: Generator) -> Iterator[Example | None]:
    with_tail = rng.random() < 0.6
    room = draw_room(
        rng, int(rng.choice([2, 4, 5, 6, 8])), 14 if with_tail else int(rng.integers(10, 36)), with_tail=with_tail
    )
    arrays = [with_some_microphones(rng, room) for _ in range(MEETINGS_A_ROOM)]
    meetings = [(array, draw_rough_meeting(rng, array)) for array in arrays]
    pair = with_some_microphones(rng, room, 2)
    meetings += [(pair, coded(rng, draw_rough_meeting(rng, pair))), (room, draw_quiet_room(rng, room.microphones))]
    for array, meeting in meetings:
        framing = Framing.of(RATE, (200, rng.uniform(3000, 7000)) if rng.random() < 0.12 else None)
        yield _example(framing.spectra(meeting.samples), framing, array.delays[meeting.places])


def _in_ambisonics(rng: Generator) -> Iterator[Example | None]:
    room, framing = draw_ambisonic_room(rng, 14), Framing.of(RATE)
    delays = -room.bearings @ CORNERS.T * RADIUS * framing.size / RATE
    for _ in range(MEETINGS_A_ROOM):
        meeting = draw_rough_meeting(rng, room)
        yield _example(virtual_spectra(framing, meeting.samples), framing, delays[meeting.places])


def _example(spectra: Array, framing: Framing, delays: Array) -> Example | None:
    """``delays`` are the sources' true ones, in seconds."""
    found = find_candidates(spectra, framing.bins.start)
    return found and Example.of(found.features, _are_sources(found.delays * framing.size / RATE, delays))


def _are_sources(found: Array, true: Array) -> Array:
    """Each source is the first candidate that is near it, and nearer to it than to any other."""
    truths = np.zeros(len(found), np.float32)
    if len(true):
        errors = (found[:, None] - true).std(axis=2)
        tolerance = max(10e-6, min(0.3 * true.std(axis=1).max(), 50e-6))
        for source in range(len(true)):
            near = (errors.argmin(axis=1) == source) & (errors[:, source] < tolerance)
            truths[near.argmax()] += near.any()
        # A sound whose direction cannot be found is still there.
        truths[0] += not truths.any()
    return truths


@click.command()
@click.option("--rooms", default=ROOMS)
@click.option("--out", type=click.Path(path_type=Path), default=weights_path("wideband"))
def main(rooms: int, out: Path) -> None:
    examples = [example for room in in_parallel(partial(examples_of_a_room, SEED), rooms) for example in room]
    with threadpool_limits(1):
        network = averaged([fit(examples, SEED + number, PLAN) for number in range(NETWORKS)])
    out.write_text(network.to_json(), encoding="utf-8")
    click.echo(f"wrote {out}, from {len(examples):,} recordings")


if __name__ == "__main__":
    main()
