"""Random rooms with an array and some places for sources, by pyroomacoustics' image sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyroomacoustics as pra
from numpy.random import Generator

from sedan_cli.base.arrays import Array
from training.family import log_uniform
from training.voices import RATE

SPEED = 343.0
PLACES = 6
MIN_ANGLE = 20


@dataclass(frozen=True)
class Room:
    reverberation: float  # seconds, by Sabine's formula
    microphones: Array  # × 3, in metres
    delays: Array  # places × microphones, in seconds
    responses: Array  # places × microphones × taps
    bearings: Array  # places × 3: the unit vector from the array to each

    def heard_by(self, kept: Array) -> "Room":
        return replace(
            self, microphones=self.microphones[kept], delays=self.delays[:, kept], responses=self.responses[:, kept]
        )


def draw_room(rng: Generator, sensors: int, most_order: int, places: int = PLACES, with_tail: bool = False) -> Room:
    """With a tail, diffuse noise goes on where the images end, as in a real room."""
    return _with_responses(rng, *_draw_shoebox(rng, sensors, most_order, places, with_tail), most_order, with_tail)


def draw_room_with_turns(rng: Generator, sensors: int, most_order: int, turns_deg: Sequence[float]) -> Room:
    """Its places lie at one distance from the array, and so many degrees round from a random bearing."""
    return _with_responses(rng, *_draw_shoebox(rng, sensors, most_order, len(turns_deg), True, turns_deg), most_order)


def _with_responses(rng: Generator, shoebox: Any, room: Room, most_order: int, with_tail: bool = True) -> Room:
    shoebox.compute_rir()
    for (place, sensor), _ in np.ndenumerate(room.responses[..., 0]):
        response = shoebox.rir[sensor][place][: room.responses.shape[2]]
        room.responses[place, sensor, : len(response)] = response
    if with_tail:
        _add_tails(rng, room, _end_of_images(shoebox, most_order))
    return room


def draw_ambisonic_room(rng: Generator, most_order: int, places: int = PLACES) -> Room:
    """Its four channels are the pressure, and the velocity along each axis with a gain of 1."""
    shoebox, room = _draw_shoebox(rng, 4, most_order, places, with_tail=True)
    shoebox.image_source_model()
    taps, centre = room.responses.shape[2], room.microphones.mean(axis=0)
    for source, responses in zip(shoebox.sources, room.responses, strict=True):
        paths = source.images - centre[:, None]
        distances = np.linalg.norm(paths, axis=0)
        arrivals = np.round(distances / SPEED * RATE).astype(int)
        for response, gains in zip(responses, [1, *(paths / distances)], strict=True):
            response[:] = np.bincount(arrivals, gains * source.damping[0] / distances, taps)[:taps]
    # Diffuse sound is unrelated between these channels, as it is between microphones far apart.
    room = replace(room, microphones=100 * np.eye(4, 3))
    _add_tails(rng, room, _end_of_images(shoebox, most_order), gains=np.sqrt([[2], [2 / 3], [2 / 3], [2 / 3]]))
    return room


def _draw_shoebox(
    rng: Generator, sensors: int, most_order: int, places: int, with_tail: bool, turns_deg: Sequence[float] = ()
) -> tuple[Any, Room]:
    """The room for pyroomacoustics, and ours with its responses still to be filled in."""
    reverberation = rng.uniform(0.2, 1.0) * (rng.uniform(0.7, 1.6) if with_tail else 1)
    size = rng.uniform([4, 4, 2.5], [9, 8, 3.6]) * (1.6 if reverberation > 1.1 else 1)
    absorption, order = pra.inverse_sabine(max(reverberation, 0.2), size)
    centre = np.append(size[:2] * rng.uniform(0.35, 0.65, 2), rng.uniform(0.8, 1.5))
    offsets, is_line = _array(rng, sensors)
    turn = rng.uniform(0, 2 * np.pi)
    microphones = centre + offsets @ [[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
    sources = [
        _place(rng, centre, size, turn + angle, np.abs(offsets).max()) for angle in _angles(rng, places, is_line)
    ]
    if turns_deg:
        bearings = turn + np.radians(rng.uniform(30, 150 - max(turns_deg)) + np.array(turns_deg))
        distance = min(np.linalg.norm((sources[0] - centre)[:2]), *(centre[:2] - 0.3), *(size[:2] - centre[:2] - 0.3))
        sources = [np.append(centre[:2] + distance * np.array([np.cos(b), np.sin(b)]), sources[0][2]) for b in bearings]
    pra.constants.set("num_threads", 1)
    shoebox = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, most_order))
    shoebox.add_microphone_array(microphones.T)
    for source in sources:
        shoebox.add_source(source)
    responses = np.zeros((places, sensors, int(max(reverberation, 0.2) * 0.8 * RATE)), np.float32)
    delays = np.linalg.norm(np.array(sources)[:, None] - microphones, axis=2) / SPEED
    paths = sources - microphones.mean(axis=0)
    return shoebox, Room(reverberation, microphones, delays, responses, paths / np.linalg.norm(paths, axis=1)[:, None])


def _end_of_images(shoebox: Any, most_order: int) -> float:
    """In seconds."""
    return float(0.5 * most_order * shoebox.shoebox_dim.min() / SPEED)


def diffuse_noise(rng: Generator, microphones: Array, length: int) -> Array:
    """White, of unit power, and from all directions alike."""
    from scipy import fft

    padded, bands = fft.next_fast_len(length, real=True), 256
    per_band = -(-(padded // 2 + 1) // bands)
    hertz = (np.arange(bands) + 0.5) * per_band * RATE / padded
    distances = np.linalg.norm(microphones[:, None] - microphones, axis=2)
    values, vectors = np.linalg.eigh(np.sinc(2 * hertz[:, None, None] * distances / SPEED))
    white = rng.standard_normal((bands, len(microphones), 2 * per_band))
    spectrum = (vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT @ white).view(complex)
    noise = fft.irfft(np.concatenate(spectrum, axis=1)[:, : padded // 2 + 1], padded)[:, :length]
    return noise / noise.std()


def _array(rng: Generator, sensors: int) -> tuple[Array, bool]:
    shape = rng.choice(["line", "ring", "cloud"], p=[0.4, 0.4, 0.2]) if sensors > 2 else "line"
    index, flat = np.arange(sensors), np.zeros(sensors)
    if shape == "line":
        spacing = log_uniform(rng, 0.05, 1.0) if sensors == 2 else log_uniform(rng, 0.025, min(0.2, 1.2 / sensors))
        return np.column_stack([spacing * (index - index.mean()), flat, flat]), True
    if shape == "ring":
        bearing = 2 * np.pi * index / sensors
        return log_uniform(rng, 0.03, 0.25) * np.column_stack([np.cos(bearing), np.sin(bearing), flat]), False
    return log_uniform(rng, 0.05, 0.5) * rng.uniform(-1, 1, (sensors, 3)) * [1, 1, rng.choice([0, 0.5])], False


def _angles(rng: Generator, places: int, is_line: bool) -> Array:
    """A line cannot tell its two sides apart, so there all are on one side."""
    low, span = (20, 140) if is_line else (0, 360 - MIN_ANGLE)
    angles = low + np.sort(rng.random(places)) * (span - MIN_ANGLE * (places - 1)) + MIN_ANGLE * np.arange(places)
    return np.radians(rng.permutation(angles))


def _place(rng: Generator, centre: Array, size: Array, bearing: float, radius: float) -> Array:
    direction = np.array([np.cos(bearing), np.sin(bearing)])
    to_the_wall = (
        np.where(direction > 0, size[:2] - 0.3 - centre[:2], centre[:2] - 0.3) / (np.abs(direction) + 1e-9)
    ).min()
    distance = min(rng.uniform(0.5 + radius, 3), to_the_wall)
    return np.append(centre[:2] + distance * direction, centre[2] + rng.uniform(0, 0.25) * distance)


def _add_tails(rng: Generator, room: Room, start: float, gains: Array | float = 1.0) -> None:
    time = np.arange(room.responses.shape[2]) / RATE
    blend = np.clip(2 * time / start - 1, 0, 1)
    for response in room.responses:
        level = np.diff(response[:, (time > start / 2) & (time < start)]).std() / 2**0.5
        decay = level * gains * 10 ** (-3 * (time - 0.75 * start) / room.reverberation)
        tail = decay * diffuse_noise(rng, room.microphones, len(time))
        response[:] = np.sqrt(1 - blend) * response + np.sqrt(blend) * tail
