"""Random recordings in a simulated room: talkers who overlap or take turns, steady sources, and noise."""

import io
from dataclasses import dataclass, replace

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import fft
from scipy.signal import butter, lfilter, sosfilt

from sedan_cli.base.arrays import Array
from training import voices
from training.family import log_uniform
from training.rooms import Room, diffuse_noise
from training.voices import RATE

# With the range of libsndfile's compression level that gives about 16 to 64 kbit/s.
_CODECS = (("MP3", "MPEG_LAYER_III", 0.6, 0.93), ("MP3", "MPEG_LAYER_III", 0.6, 0.93), ("OGG", "OPUS", 0.88, 0.99))


@dataclass(frozen=True)
class Meeting:
    samples: Array
    places: Array  # each source's, among the room's
    levels_db: Array  # of each source at the array, over the whole recording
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
    """``kind`` is overlap, turns, brief, steady or sparse.

    The SNR is that of all sources together, reverberation included.
    A ``limited`` source fills only a part of the band, as through a telephone or a loudspeaker.
    """
    length, places = int(seconds * RATE), rng.permutation(len(room.responses))[:sources]
    sound = np.zeros((len(room.microphones), length))
    levels_db = np.zeros(sources)
    for index, place in enumerate(places):
        voice = voices.speech if rng.random() < 0.85 else voices.fluctuating
        voice = {"steady": voices.steady, "sparse": voices.sparse}.get(kind, voice)
        dry = voice(rng, length) * _gate(rng, kind, length, index, sources)
        heard = played(_band_passed(rng, dry) if limited else dry, room.responses[place])
        levels_db[index] = rng.uniform(-spread_db, spread_db)
        sound += heard / (heard.std() or 1) * 10 ** (levels_db[index] / 20)
    noise = _noise(rng, room.microphones, length, hiss_alone=0.45)
    return Meeting(sound / (sound.std() or 1) + noise * 10 ** (-snr_db / 20), places, levels_db, snr_db, kind)


def with_some_microphones(rng: Generator, room: Room, number: int | None = None) -> Room:
    number = number or rng.choice([2, 3, 4, 5, 6, 8], p=[0.22, 0.1, 0.28, 0.1, 0.15, 0.15])
    return room.heard_by(rng.permutation(len(room.microphones))[:number])


def draw_rough_meeting(rng: Generator, room: Room) -> Meeting:
    """With what real recordings have besides: unlike microphones, babble, faint machines and stray sounds."""
    # A talker who faces the array sends it more direct sound than a point source does, and one who turns away less.
    early = np.arange(room.responses.shape[2]) < (room.delays[..., None] + 0.0035) * RATE
    # Outdoors, or in a chamber, there is next to nothing else.
    direct_db = rng.choice([0, rng.uniform(0, 10), rng.uniform(15, 50), rng.uniform(-6, 0)], p=[0.4, 0.42, 0.12, 0.06])
    facing = 10 ** ((direct_db + rng.uniform(-2, 2, (len(early), 1, 1))) / 20)
    responses = room.responses * np.where(early, facing, 1).astype(np.float32)
    room = replace(room, responses=responses)
    kind = str(rng.choice(["overlap", "turns", "brief", "steady", "sparse"], p=[0.44, 0.22, 0.13, 0.16, 0.05]))
    sources = int(rng.choice(6, p=[0.03, 0.27, 0.28, 0.25, 0.13, 0.04]))
    sources = {"steady": min(sources, 4), "brief": 1 + (sources > 2)}.get(kind, sources)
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
        unused = np.setdiff1d(np.arange(len(responses)), meeting.places)[0]
        fan = played(voices.steady(rng, length), responses[unused])
        samples = samples + fan / fan.std() * 10 ** (-rng.uniform(18, 35) / 20)
    if sources and length > 1.5 * RATE and rng.random() < (0.5 if kind == "brief" else 0.12):
        unused = np.setdiff1d(np.arange(len(responses)), meeting.places)[-1]
        samples = samples + _stray_sound(rng, meeting.samples, responses[unused])
    return replace(meeting, samples=_through_microphones(rng, samples))


def _stray_sound(rng: Generator, samples: Array, responses: Array) -> Array:
    """A click, rustle or murmur that is brief, and well below the talk."""
    length, duration = samples.shape[1], int(log_uniform(rng, 0.03, 0.4) * RATE)
    dry, start = np.zeros(length), rng.integers(length - duration)
    dry[start : start + duration] = (
        voices.steady(rng, duration) if rng.random() < 0.7 else voices.speech(rng, RATE)[-RATE // 2 :][:duration]
    )
    sound = played(dry, responses)

    def loudest(x: Array) -> float:
        return float(x[0, : length // 4000 * 4000].reshape(-1, 4000).std(axis=1).max()) or 1.0

    return sound * loudest(samples) / loudest(sound) * 10 ** (-rng.uniform(12, 32) / 20)


def coded(rng: Generator, meeting: Meeting) -> Meeting:
    """Two channels through a lossy codec at a low rate, which drops much of the difference between them."""
    container, codec, least, most = _CODECS[rng.integers(len(_CODECS))]
    file, samples = io.BytesIO(), meeting.samples.T / (2 * np.abs(meeting.samples).max())
    settings = {
        "compression_level": rng.uniform(least, most),
        "bitrate_mode": "CONSTANT" if container == "MP3" else None,
    }
    soundfile.write(file, samples, RATE, codec, format=container, **settings)
    file.seek(0)
    return replace(meeting, samples=soundfile.read(file, dtype="float32")[0].T)


def draw_quiet_room(rng: Generator, microphones: Array) -> Meeting:
    """Noise alone, often on a smaller array, where a diffuse field looks most like a source."""
    kept = rng.permutation(microphones)[: rng.choice([2, 2, 3, 4, 5, 6, 8])] * min(log_uniform(rng, 0.15, 2), 1)
    noise = _noise(rng, kept, int(log_uniform(rng, 0.4, 12) * RATE), hiss_alone=0.12)
    samples = _through_microphones(rng, noise) if rng.random() < 0.5 else noise
    return Meeting(samples, np.empty(0, int), np.empty(0), -np.inf, "noise")


def played(dry: Array, responses: Array) -> Array:
    size = fft.next_fast_len(len(dry) + responses.shape[1], real=True)
    return fft.irfft(fft.rfft(dry.astype(np.float32), size) * fft.rfft(responses, size), size)[:, : len(dry)]


def _band_passed(rng: Generator, dry: Array) -> Array:
    low = log_uniform(rng, 50, 1500)
    high = log_uniform(rng, low + 1200, 7500)
    return sosfilt(butter(int(rng.choice([3, 12])), [low, high], "bandpass", fs=RATE, output="sos"), dry)


def _gate(rng: Generator, kind: str, length: int, index: int, sources: int) -> Array | float:
    """When the source sounds."""
    if kind == "brief":
        duration = min(log_uniform(rng, 0.4, 4) * RATE, length)
        return np.abs(np.arange(length) - rng.uniform(duration / 2, length - duration / 2)) < duration / 2
    if kind != "turns":
        return 1.0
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
