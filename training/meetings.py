"""Random recordings in a simulated room: talkers who overlap or take turns, steady sources, and noise."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.signal import butter, lfilter, sosfilt

from sedan_cli.base.arrays import Array
from training import voices
from training.family import log_uniform
from training.rooms import Room, diffuse_noise
from training.voices import RATE


@dataclass(frozen=True)
class Meeting:
    samples: Array
    delays: Array  # sources × channels, in seconds
    snr_db: float
    kind: str


def draw_meeting(
    rng: Generator,
    room: Room,
    sources: int,
    seconds: float,
    kind: str,
    snr_db: float,
    spread_db: float = 3,
    limited: bool = False,
) -> Meeting:
    """``kind`` is overlap, turns, steady or sparse. The SNR is that of all sources together, reverberation included.

    A ``limited`` source fills only a part of the band, as through a telephone or a loudspeaker.
    """
    length, places = int(seconds * RATE), rng.permutation(len(room.responses))[:sources]
    sound = np.zeros((len(room.microphones), length))
    for index, place in enumerate(places):
        voice = voices.speech if rng.random() < 0.85 else voices.fluctuating
        voice = {"steady": voices.steady, "sparse": voices.sparse}.get(kind, voice)
        dry = voice(rng, length) * (_turn(rng, length, index, sources) if kind == "turns" else 1)
        heard = played(_band_passed(rng, dry) if limited else dry, room.responses[place])
        sound += heard / heard.std() * 10 ** (rng.uniform(-spread_db, spread_db) / 20)
    noise = _noise(rng, room.microphones, length, hiss_alone=0.45)
    return Meeting(sound / (sound.std() or 1) + noise * 10 ** (-snr_db / 20), room.delays[places], snr_db, kind)


def draw_rough_meeting(rng: Generator, room: Room) -> Meeting:
    """With what real recordings have besides: some of the microphones, unlike ones, babble and faint machines."""
    kept = rng.permutation(len(room.microphones))[
        : rng.choice([2, 3, 4, 5, 6, 8], p=[0.22, 0.1, 0.28, 0.1, 0.15, 0.15])
    ]
    # A talker who faces the array sends it more direct sound than a point source does.
    early = np.arange(room.responses.shape[2]) < (room.delays[..., None] + 0.0035) * RATE
    # Outdoors, or in a chamber, there is next to nothing else.
    direct_db = rng.choice([0, rng.uniform(0, 10), rng.uniform(15, 50)], p=[0.45, 0.43, 0.12])
    facing = 10 ** ((direct_db + rng.uniform(-2, 2, (len(early), 1, 1))) / 20)
    responses = (room.responses * np.where(early, facing, 1).astype(np.float32))[:, kept]
    room = Room(room.reverberation, room.microphones[kept], room.delays[:, kept], responses)
    kind = str(rng.choice(["overlap", "turns", "steady", "sparse"], p=[0.51, 0.26, 0.19, 0.04]))
    sources = int(rng.choice(6, p=[0.03, 0.27, 0.28, 0.25, 0.13, 0.04]))
    sources = min(sources, 4) if kind == "steady" else sources
    seconds = max(
        log_uniform(rng, 2, 12) if rng.random() < 0.85 else log_uniform(rng, 0.3, 2),
        sources * (0.1 + (kind == "turns")),
    )
    meeting = draw_meeting(
        rng,
        room,
        sources,
        seconds,
        kind,
        rng.uniform(0, 40) if rng.random() < 0.4 else rng.uniform(10, 30),
        rng.uniform(1, 6),
        limited=rng.random() < (0.35 if kind == "steady" else 0.08),
    )
    samples, length = meeting.samples, meeting.samples.shape[1]
    if sources and sources < len(responses) and rng.random() < 0.15:  # a fan, which nobody would count
        unused = next(
            place for place, delays in enumerate(room.delays) if not (meeting.delays == delays).all(axis=1).any()
        )
        fan = played(voices.steady(rng, length), responses[unused])
        samples = samples + fan / fan.std() * 10 ** (-rng.uniform(18, 35) / 20)
    return Meeting(_through_microphones(rng, samples), meeting.delays, meeting.snr_db, kind)


def draw_quiet_room(rng: Generator, microphones: Array) -> Meeting:
    """Noise alone, often on a smaller array, where a diffuse field looks most like a source."""
    kept = rng.permutation(microphones)[: rng.choice([2, 2, 3, 4, 5, 6, 8])] * min(log_uniform(rng, 0.15, 2), 1)
    noise = _noise(rng, kept, int(log_uniform(rng, 0.4, 12) * RATE), hiss_alone=0.12)
    samples = _through_microphones(rng, noise) if rng.random() < 0.5 else noise
    return Meeting(samples, np.empty((0, len(kept))), -np.inf, "noise")


def played(dry: Array, responses: Array) -> Array:
    size = fft.next_fast_len(len(dry) + responses.shape[1], real=True)
    return fft.irfft(fft.rfft(dry.astype(np.float32), size) * fft.rfft(responses, size), size)[:, : len(dry)]


def _band_passed(rng: Generator, dry: Array) -> Array:
    low = log_uniform(rng, 50, 1500)
    high = log_uniform(rng, low + 1200, 7500)
    return sosfilt(butter(int(rng.choice([3, 12])), [low, high], "bandpass", fs=RATE, output="sos"), dry)


def _turn(rng: Generator, length: int, index: int, sources: int) -> Array:
    position = np.arange(length) / length * sources - index
    return (position > -rng.uniform(0, 0.2)) & (position < rng.uniform(0.7, 1.1))


def _noise(rng: Generator, microphones: Array, length: int, hiss_alone: float) -> Array:
    """Hiss, or diffuse noise over some hiss; that may slope as rooms' noise does, and swell as babble does."""
    hiss = rng.standard_normal((len(microphones), length), np.float32)
    if rng.random() < hiss_alone:
        return hiss
    noise = lfilter([1], [1, -rng.choice([0, 0.7, 0.95])], diffuse_noise(rng, microphones, length))
    if rng.random() < 0.3:
        knots = 10 ** (rng.normal(0, 3, length // 2000 + 2) / 20)
        noise *= np.interp(np.arange(length) / 2000, np.arange(len(knots)), knots)
    noise = noise / noise.std() + hiss * 10 ** (-rng.uniform(5, 60) / 20)
    return noise / noise.std()


def _through_microphones(rng: Generator, samples: Array) -> Array:
    size = fft.next_fast_len(samples.shape[1], real=True)
    hertz = fft.rfftfreq(size, 1 / RATE)
    spread = rng.choice([0, 0.05, 0.15])
    errors = spread * rng.standard_normal((len(samples), 9, 2)) @ [1, 1j]
    response = np.array([np.interp(hertz, np.linspace(0, RATE / 2, 9), np.exp(row)) for row in errors], np.complex64)
    # The sound may have little at high frequencies, or nothing.
    response *= (1 + (hertz / log_uniform(rng, 1500, 30_000)) ** 2) ** -0.5
    sound = fft.irfft(fft.rfft(samples.astype(np.float32), size) * response, size)[:, : samples.shape[1]]
    return sound + rng.standard_normal(sound.shape, np.float32) * sound.std() * 10 ** (-rng.uniform(25, 60) / 20)
