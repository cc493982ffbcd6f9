"""The wide family: random scenes with what real arrays, rooms and receivers do, often several at once."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import resample

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.linalg import gram_matrix
from sedan_cli.scenes import effects
from sedan_cli.scenes.drawing import draw_matrix
from sedan_cli.scenes.scene import Scene
from sedan_cli.scenes.streams import Streams
from training.family import SLOPED, Case, log_uniform, random_noise, sloped_colour, white

MAX_ENTRIES = 80_000
# Nearly white, as a receiver's own noise is: each channel leaks a little into the others.
LEAKY = "leaky"
NOISE_SHARES = {
    "iid": 0.40,
    LEAKY: 0.08,
    SLOPED: 0.13,
    "diffuse": 0.11,
    "ar1": 0.06,
    "bcn": 0.04,
    "dcn": 0.06,
    "gmn": 0.04,
    "burst": 0.03,
    "student": 0.05,
}
_LOUDER_DB = 200


@dataclass(frozen=True)
class Scattered(Scene):
    """Sources that are near or scattered, so that each reaches each sensor with a gain of its own."""

    gains: tuple[complex, ...] = field(default=(), repr=False)
    is_real: bool = False

    @property
    def identity(self) -> str:
        return "scattered"

    def mixing(self, *arguments: Any, **keywords: Any) -> Array:
        plane = super().mixing(*arguments, **keywords)
        return (np.abs(plane) if self.is_real else plane) * np.reshape(self.gains, plane.shape[-2:])


def draw_wide_case(seed: int, index: int) -> Case:
    rng = np.random.default_rng([seed, index, 1])
    sensors = round(log_uniform(rng, 1.6, 128) if rng.random() < 0.6 else log_uniform(rng, 3.5, 36))
    longest = min(4000, MAX_ENTRIES / sensors**2)
    snapshots = max(8, round(sensors * log_uniform(rng, 0.3 if sensors > 12 else 3, longest)))
    sources = number_of_sources(rng, min(sensors, snapshots))
    noise = str(rng.choice(list(NOISE_SHARES), p=list(NOISE_SHARES.values())))
    is_real = rng.random() < 0.1
    # A receiver that samples faster than its bandwidth gives fewer independent snapshots than it seems to.
    oversampling = log_uniform(rng, 1.2, 10) if rng.random() < 0.2 else 1
    stated, snapshots = snapshots, max(round(snapshots / oversampling), min(snapshots, 3 * sensors))
    scene = Scattered(
        sensors,
        snapshots,
        sources,
        snr_db=0.0,
        angles_deg=random_angles(rng, sources, sensors),
        signal="qpsk" if rng.random() < 0.2 else "gaussian",
        correlation=rng.uniform(0, 0.9) if rng.random() < 0.06 else 0.0,
        duty=log_uniform(rng, min(max(0.01, 12 / snapshots), 0.7), 0.7) if rng.random() < 0.12 else 1.0,
        gains=tuple(random_gains(rng, sensors, sources, is_real).ravel()),
        is_real=is_real,
        **random_array(rng, sensors, noise),
    )
    scene = replace(scene, source_snr_db=_powers(rng, scene, noise), **({} if is_real else _spreading(rng, scene)))
    # The signal is drawn so loud that the scene's own noise is lost in it.
    signal = draw_matrix(scene, seed, index) * 10 ** (-_LOUDER_DB / 20)
    x = signal + spatial_noise(rng, scene, noise, seed, index)
    x = resample(x, stated, axis=1) if stated > snapshots else x
    x, faults = with_receiver_faults(rng, x, f"{seed} {index}", is_real)
    if "iq_image_db" in faults:
        signal = effects.with_iq_images(Streams([f"image {seed} {index}"]), signal[None], faults["iq_image_db"])[0]
    floor = snapshots * 10 ** (faintest_db(scene, noise) / 10)
    components = sources if is_real else max(sources, int((np.linalg.eigvalsh(gram_matrix(signal)) > floor).sum()))
    scene = replace(scene, source_snr_db=tuple(db - _LOUDER_DB for db in scene.source_snr_db or ()))
    present = [name for name in ("bandwidth", "echoes") if getattr(scene, name)] + ["duty"] * (scene.duty < 1)
    present += ["oversampling"] * (stated > snapshots)
    return Case(scene, noise, x.real if is_real else x, (*present, *faults), components - sources)


def number_of_sources(rng: Generator, size: int) -> int:
    most = size - 1 if size <= 8 else max(7, int(0.6 * size))
    return int(
        rng.choice([0, int(log_uniform(rng, 1, min(most, 10) + 1)), rng.integers(1, most + 1)], p=[0.14, 0.6, 0.26])
    )


def random_angles(rng: Generator, sources: int, sensors: int) -> tuple[float, ...]:
    """Mostly at least three quarters of a line's beamwidth apart; now and then two are much closer."""
    least = min(1.5 / sensors, 1.7 / max(sources, 1))
    sines = -0.9 + np.sort(rng.random(sources)) * (1.8 - least * (sources - 1)) + least * np.arange(sources)
    if sources > 1 and rng.random() < 0.2:
        sines[1] = sines[0] + least * log_uniform(rng, 0.15, 1)
    return tuple(np.degrees(np.arcsin(sines)))


def random_array(rng: Generator, sensors: int, noise: str) -> dict[str, Any]:
    spacing = rng.uniform(0.12, 0.48) if noise == "diffuse" or rng.random() < 0.1 else 0.5
    shape = rng.choice(["line", "circular", "scattered"], p=[0.6, 0.2, 0.2])
    if shape != "scattered":
        return {"array": str(shape), "spacing": spacing}
    side = spacing * math.sqrt(sensors) * rng.uniform(1, 4)
    return {"positions": tuple(map(tuple, side * rng.random((sensors, 2))))}


def random_gains(rng: Generator, sensors: int, sources: int, is_real: bool) -> Array:
    kind = rng.choice(["far", "near", "scattered"], p=[0, 0.3, 0.7] if is_real else [0.68, 0.16, 0.16])
    if kind == "scattered":
        return rng.standard_normal((sensors, sources)) if is_real else white(rng, sensors, sources)
    spread_db = 0 if kind == "far" else rng.uniform(3, 8) if is_real else rng.uniform(0.5, 4)
    return 10 ** (spread_db * rng.standard_normal((sensors, sources)) / 20)


def _powers(rng: Generator, scene: Scene, noise: str) -> tuple[float, ...]:
    """Each source's SNR, such that the weakest component could be found if the noise were known."""
    if not scene.sources:
        return ()
    levels = rng.choice([0, 6, 15, 30], p=[0.4, 0.35, 0.17, 0.08]) * rng.random(scene.sources)
    if scene.sources > 1 and rng.random() < 0.08:  # a few strong sources over weak ones
        levels = levels / 5 + rng.uniform(18, 35) * (np.arange(scene.sources) < log_uniform(rng, 1, scene.sources) // 1)
    levels = rng.permutation(levels - levels.min())
    faintest = faintest_db(scene, noise)
    shared = (1 - scene.correlation) * np.eye(scene.sources) + scene.correlation
    mixing = scene.mixing() * 10 ** (levels / 20) @ np.linalg.cholesky(shared)
    weakest_db = 10 * math.log10(scene.duty * np.linalg.svd(mixing, compute_uv=False)[-1] ** 2 + 1e-6)
    above = rng.choice(
        [rng.uniform(faintest, faintest + 12), rng.uniform(faintest, 35), rng.uniform(30, 55)], p=[0.3, 0.5, 0.2]
    )
    lift = max(above - 10 * math.log10(scene.sensors * scene.duty), faintest - weakest_db)
    return tuple(levels + lift + _LOUDER_DB)


def faintest_db(scene: Scene, noise: str) -> float:
    """Sampling hides a component below √(M/N) of white noise, and other noise hides more."""
    in_white = 5 * math.log10(scene.sensors / scene.snapshots) + 4
    return in_white if noise == "iid" else max(in_white, {LEAKY: 0, SLOPED: 14, "diffuse": 10}.get(noise, 6))


def _spreading(rng: Generator, scene: Scene) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if scene.sources and rng.random() < 0.22:
        # The companion of a source at 45° then lies 15 to 40 dB down.
        aperture = math.sqrt(scene.layout.points.var(axis=0).sum())
        keys["bandwidth"] = min(10 ** (-rng.uniform(15, 40) / 20) / (1.27 * aperture), 1)
    if scene.sources and rng.random() < 0.13:
        keys |= {"echoes": int(rng.integers(1, 5)), "echo_db": rng.uniform(15, 35)}
    return keys


def spatial_noise(rng: Generator, scene: Scene, noise: str, seed: int, index: int) -> Array:
    sensors, snapshots = scene.sensors, scene.snapshots
    if noise == SLOPED and rng.random() < 0.5:  # reverberation, whose power falls as a power law and lies unevenly
        powers = np.arange(1.0, sensors + 1) ** -rng.uniform(0.7, 2) + 10 ** (-rng.uniform(10, 30) / 10)
        uneven = white(rng, sensors, sensors) * 10 ** (rng.uniform(0, 8) * rng.standard_normal((sensors, sensors)) / 20)
        z = np.linalg.qr(uneven).Q * np.sqrt(powers / powers.mean()) @ white(rng, sensors, snapshots)
    elif noise == SLOPED:
        z = sloped_colour(rng, sensors) @ white(rng, sensors, snapshots)
    elif noise == LEAKY:
        leaks = white(rng, sensors, sensors) * log_uniform(rng, 0.01, 0.2) / math.sqrt(sensors)
        z = (np.eye(sensors) + leaks) @ white(rng, sensors, snapshots)
    else:
        z = random_noise(rng, noise).draw(Streams([f"noise {seed} {index}"]), scene.layout, snapshots)[0]
    if noise in (SLOPED, "diffuse") and rng.random() < 0.3:  # a room's noise is seldom steady
        z *= 10 ** (rng.uniform(0, 5) * rng.standard_normal(snapshots) / 20)
    return z


def with_receiver_faults(rng: Generator, x: Array, name: str, is_real: bool) -> tuple[Array, dict[str, float]]:
    """The capture, and each fault that struck it, with its level in dB."""
    sensors, snapshots = x.shape
    stack, faults = x[None], {}
    streams, images = Streams([f"receiver {name}"]), Streams([f"image {name}"])

    def strikes(name: str, chance: float, low_db: float, high_db: float) -> bool:
        if rng.random() < chance:
            faults[name] = rng.uniform(low_db, high_db)
        return name in faults

    if strikes("noisy_channel_db", 0.12, 3, 35):
        stack = effects.with_noisy_channel(streams, stack, faults["noisy_channel_db"])
        if strikes("another noisy channel", 0.3 * (sensors > 8), 3, 35):
            stack = effects.with_noisy_channel(streams, stack, faults["another noisy channel"])
    if strikes("weak channel", 0.05 * (sensors > 3), -70, 0):  # it has lost its antenna, or most of its gain
        channel = rng.integers(sensors)
        heard = white(rng, 1, snapshots)[0] if rng.random() < 0.5 else stack[0, channel]
        stack[0, channel] = heard * 10 ** (faults["weak channel"] / 20)
    if strikes("glitch", 0.04 * (snapshots > 20), 10, 100):
        struck = rng.choice(snapshots, rng.integers(1, 4), replace=False)
        stack[0][:, struck] += white(rng, sensors, len(struck)) * x.std() * 10 ** (faults["glitch"] / 20)
    if strikes("iq_image_db", 0.16 * (not is_real), 20, 45):
        stack = effects.with_iq_images(images, stack, faults["iq_image_db"])
    if strikes("channel_gain_db", 0.3, 0.2, 5):
        stack = effects.with_channel_gains(streams, stack, faults["channel_gain_db"])
    return stack[0], faults
