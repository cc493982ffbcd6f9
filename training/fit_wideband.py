"""Fit the weights with which `wideband` tells sources from reflections, and write them into the package."""

from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.listening import listen
from training.fitting import Example, Plan, each_row_may_be_true, fit, in_parallel, weights_path
from training.meetings import draw_quiet_room, draw_rough_meeting
from training.rooms import draw_room
from training.voices import RATE

SEED = 1  # figures come from other seeds
ROOMS, MEETINGS_A_ROOM = 1600, 5
PLAN = Plan(hidden=(48, 24), epochs=150, weight_decay=1.0, errors=each_row_may_be_true)


def examples_of_a_room(seed: int, index: int) -> list[Example]:
    rng = np.random.default_rng([seed, index])
    with_tail = rng.random() < 0.6
    room = draw_room(
        rng, int(rng.choice([2, 4, 5, 6, 8])), 14 if with_tail else int(rng.integers(10, 36)), with_tail=with_tail
    )
    examples = []
    meetings = [draw_rough_meeting(rng, room) for _ in range(MEETINGS_A_ROOM)]
    for meeting in [*meetings, draw_quiet_room(rng, room.microphones)]:
        framing = Framing.of(RATE, (200, rng.uniform(3000, 7000)) if rng.random() < 0.12 else None)
        if found := listen(meeting.samples, framing):
            truths = _are_sources(found.delays * framing.size / RATE, meeting.delays)
            examples.append(Example.of(found.inputs, truths))
    return examples


def _are_sources(found: Array, true: Array) -> Array:
    """Each source is the first candidate that is near it, and nearer to it than to any other."""
    truths = np.zeros(len(found), np.float32)
    if len(true):
        errors = (found[:, None] - true).std(axis=2)
        tolerance = max(10e-6, min(0.3 * true.std(axis=1).max(), 50e-6))
        for source in range(len(true)):
            near = (errors.argmin(axis=1) == source) & (errors[:, source] < tolerance)
            truths[near.argmax()] += near.any()
    return truths


@click.command()
@click.option("--rooms", default=ROOMS)
@click.option("--out", type=click.Path(path_type=Path), default=weights_path("wideband"))
def main(rooms: int, out: Path) -> None:
    examples = [example for room in in_parallel(partial(examples_of_a_room, SEED), rooms) for example in room]
    with threadpool_limits(1):
        out.write_text(fit(examples, SEED, PLAN).to_json(), encoding="utf-8")
    click.echo(f"wrote {out}, from {len(examples):,} recordings")


if __name__ == "__main__":
    main()
