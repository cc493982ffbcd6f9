"""The field family: random scenes whose snapshots run in time as recordings do, over the tails that recordings have."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.linalg import gram_matrix
from training import propagation, signals, wide_family
from training.family import Case, log_uniform, white
from training.propagation import COPYING, Arrivals
from training.signals import EMITTERS, Passband
from training.wide_family import NOISE_SHARES, Scattered

MAX_ENTRIES = 48_000
# One transmitter's response over subcarriers: a strong path, and many weak ones with other delays.
CHANNEL_STATE = "channel state"
EMITTER_SHARES = {
    "broad": 0.3,
    "one channel": 0.14,
    "neighbouring channels": 0.08,
    "tones": 0.15,
    "pilots": 0.06,
    "sweeps": 0.04,
    "each its own": 0.12,
    "profiles": 0.04,
    CHANNEL_STATE: 0.07,
}


def draw_field_case(seed: int, index: int) -> Case:
    rng = np.random.default_rng([seed, index, 3])
    kind = str(rng.choice(list(EMITTER_SHARES), p=list(EMITTER_SHARES.values())))
    sensors, snapshots = _size(rng, kind)
    passband = Passband.draw(rng, snapshots) if kind != CHANNEL_STATE and rng.random() < 0.3 else Passband()
    independent = max(4, round(snapshots * passband.width))
    sources = 1 if kind == CHANNEL_STATE else _number_of_sources(rng, min(sensors, independent // 2), kind)
    noise = "iid" if rng.random() < 0.35 else str(rng.choice(list(NOISE_SHARES), p=list(NOISE_SHARES.values())))
    is_real = kind != CHANNEL_STATE and rng.random() < (0.8 if kind == "profiles" else 0.08)
    scene = Scattered(
        sensors,
        snapshots,
        sources,
        source_snr_db=tuple(rng.choice([0, 6, 15, 28], p=[0.3, 0.35, 0.25, 0.1]) * rng.random(sources)),
        angles_deg=wide_family.random_angles(rng, sources, sensors),
        gains=tuple(wide_family.random_gains(rng, sensors, sources, is_real).ravel()),
        is_real=is_real,
        **wide_family.random_array(rng, sensors, noise),
    )
    x = _noise(rng, scene, noise, passband, seed, index)
    effects, companions = [kind, *["low-passed"] * (passband.width < 1)], 0
    if sources:
        faintest_db = wide_family.faintest_db(replace(scene, snapshots=max(independent, sources + 1)), noise) + 2
        heard, tail, weakest, causes = _signal(rng, scene, kind, passband)
        above_db = rng.uniform(faintest_db + 15, 65) if tail.any() else _level_db(rng, faintest_db)
        gain = math.sqrt(10 ** (above_db / 10) / weakest)
        x = x + gain * (heard + tail)
        floor = max(10 ** (faintest_db / 10) / gain**2, 3 * _powers(tail)[0])
        companions = max(int((_powers(heard) > floor).sum()) - sources, 0)
        effects += causes
    if not is_real and rng.random() < 0.2:  # the band need not lie around zero
        x = x * np.exp(2j * np.pi * rng.random() * np.arange(snapshots))
    faults: dict[str, float] = {}
    if rng.random() < 0.6:
        x, faults = wide_family.with_receiver_faults(rng, x, f"field {seed} {index}", is_real)
    return Case(scene, noise, x.real if is_real else x, (*effects, *faults), companions)


def _size(rng: Generator, kind: str) -> tuple[int, int]:
    if kind == CHANNEL_STATE:
        return round(log_uniform(rng, 2, 12)), round(log_uniform(rng, 24, 300))
    sensors = round(log_uniform(rng, 2, 128) if rng.random() < 0.4 else log_uniform(rng, 2.5, 32))
    return sensors, round(log_uniform(rng, max(20, 0.4 * sensors), min(16_000, MAX_ENTRIES / sensors)))


def _number_of_sources(rng: Generator, size: int, kind: str) -> int:
    most = min(size - 1, 5 if kind == "profiles" else 12)
    return 0 if rng.random() < 0.12 else int(log_uniform(rng, 1, min(most, rng.choice([4, 12])) + 1))


def _level_db(rng: Generator, faintest_db: float) -> float:
    """Of the weakest source's eigenvalue over the noise."""
    return faintest_db + rng.choice([rng.uniform(0, 12), rng.uniform(5, 35), rng.uniform(25, 55)], p=[0.2, 0.5, 0.3])


def _noise(rng: Generator, scene: Scattered, noise: str, passband: Passband, seed: int, index: int) -> Array:
    z = passband.apply(wide_family.spatial_noise(rng, scene, noise, seed, index))
    return signals.pink(rng, z) if scene.snapshots > 5 * scene.sensors and rng.random() < 0.12 else z


def _signal(rng: Generator, scene: Scattered, kind: str, passband: Passband) -> tuple[Array, Array, float, list[str]]:
    """The sources with their copies; the tail; the weakest source's eigenvalue; and the names of the effects."""
    sent, mixing = _sent(rng, scene.sources, scene, kind, passband), scene.mixing()
    direct = (mixing @ sent).astype(complex)
    powers = _powers(direct)[: scene.sources]
    weakest = max(powers[-1], 1e-6 * powers[0])
    along = scene.layout.points[:, 0] - scene.layout.points[:, 0].mean()
    arrivals = Arrivals(mixing, sent, along / (along.std() + 1e-9), direct)

    causes = [cause for cause, share in COPYING.items() if rng.random() < share]
    if kind == CHANNEL_STATE:
        causes = [propagation.fading] * 3
    # Mostly the copies lie below every source.
    under = math.sqrt(weakest / powers[0]) if rng.random() < 0.6 else 1
    loudest_db = rng.uniform(4, 20 if kind == CHANNEL_STATE else 32)
    for cause in rng.permutation(np.array(causes)):
        arrivals = arrivals._replace(heard=cause(rng, arrivals, under * 10 ** (-loudest_db / 20)))
        loudest_db += rng.uniform(0, 10)

    names, tail = [cause.__name__ for cause in causes], np.zeros(direct.shape, complex)
    if scene.sensors > scene.sources + 1 and rng.random() < 0.4:
        tail = math.sqrt(weakest) * _rough_tail(rng, scene, kind, passband)
        names.append("rough tail")
    if scene.is_real:
        return arrivals.heard.real, tail.real, weakest, names
    return arrivals.heard, tail, weakest, names


def _sent(rng: Generator, count: int, scene: Scattered, kind: str, passband: Passband) -> Array:
    """Waveforms of unit power."""
    rows = EMITTERS["tones" if kind == CHANNEL_STATE else kind](rng, count, scene.snapshots, passband.width)
    rows = passband.apply(signals.with_envelopes(rng, rows))
    rows = rows.real if scene.is_real else rows
    return rows / np.sqrt((np.abs(rows) ** 2).mean(axis=1, keepdims=True) + 1e-30)


def _rough_tail(rng: Generator, scene: Scattered, kind: str, passband: Passband) -> Array:
    """Clutter, reverberation and all else that the model lacks: a large step down, and then uneven smaller ones."""
    count = min(scene.sensors, 40)
    step_db = rng.uniform(7, 32)
    usual_db = log_uniform(rng, 1, 7) / np.arange(1, count) ** rng.uniform(0, 1)
    gaps_db = np.minimum(usual_db * rng.gamma(2, 0.5, count - 1), 0.6 * step_db)
    amplitudes = 10 ** (-np.cumsum([step_db, *gaps_db]) / 20)
    uneven = white(rng, scene.sensors, count) * 10 ** (
        rng.uniform(0, 6) * rng.standard_normal((scene.sensors, count)) / 20
    )
    # What lies along the sources' own directions would be hidden, so the loudest come first among the others.
    directions = np.linalg.qr(np.hstack([scene.mixing(), uneven.real if scene.is_real else uneven])).Q[
        :, scene.sources :
    ]
    count = directions.shape[1]
    like_the_sources = kind != CHANNEL_STATE and rng.random() < 0.5
    return directions * amplitudes[:count] @ _sent(rng, count, scene, kind if like_the_sources else "broad", passband)


def _powers(x: Array) -> Array:
    """The covariance's eigenvalues, largest first."""
    return np.linalg.eigvalsh(gram_matrix(x))[::-1] / x.shape[1]
