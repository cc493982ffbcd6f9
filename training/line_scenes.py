"""Scenes in mostly white noise that papers study, and that the families seldom draw."""

import math

import numpy as np
from numpy.random import Generator

from sedan_cli.estimators.method import Settings
from sedan_cli.estimators.spectra.decomposition import decompose
from sedan_cli.estimators.spectra.smoothing import smoothed
from sedan_cli.scenes.drawing import draw_matrix
from sedan_cli.scenes.scene import Scene
from training import wide_family
from training.family import Case, log_uniform, white
from training.wide_family import NOISE_SHARES


def draw_close_pair(seed: int, index: int) -> Case:
    """Two independent sources within half a beamwidth, whose second eigenvalue lies 7 to 40 dB down."""
    rng = np.random.default_rng([seed, index, 4])
    sensors, snapshots = _size(rng)
    first = rng.uniform(-0.8, 0.6)
    sines = [first, first + log_uniform(rng, 0.03, 1) / sensors]
    scene = Scene(
        sensors,
        snapshots,
        2,
        angles_deg=tuple(np.degrees(np.arcsin(sines))),
        source_snr_db=(0.0, rng.choice([0, 6]) * rng.random()),
        array=str(rng.choice(["line", "circular"], p=[0.8, 0.2])),
    )
    weakest = np.linalg.svd(scene.mixing(), compute_uv=False)[-1] ** 2
    above_db = wide_family.faintest_db(scene, "iid") + rng.uniform(0, rng.choice([10, 40]))
    errors = 1 + (rng.random() < 0.25) * rng.uniform(0, 0.2) * white(rng, sensors, 1)
    signal = math.sqrt(10 ** (above_db / 10) / weakest) * errors * scene.mixing() @ white(rng, 2, snapshots)
    return Case(scene, "iid", signal + white(rng, sensors, snapshots))


def draw_wide_band(seed: int, index: int) -> Case:
    """Sources of independent parts across a band. One such is a close pair, but several seldom are as many pairs."""
    rng = np.random.default_rng([seed, index, 6])
    sensors, snapshots = _size(rng, fewest_sensors=5)
    sources = min(int(log_uniform(rng, 1.6, 7)), (sensors - 1) // 2)
    scene = Scene(
        sensors,
        snapshots,
        sources,
        angles_deg=wide_family.random_angles(rng, sources, sensors),
        source_snr_db=tuple(rng.uniform(20, 45) + rng.choice([0, 6]) * rng.random(sources)),
        bandwidth=10 ** (-rng.uniform(18, 40) / 20) / (0.18 * sensors),
    )
    x = draw_matrix(scene, seed, index)
    above_the_noise = (decompose(x).eigenvalues > 3 * (1 + math.sqrt(sensors / snapshots)) ** 2).sum()
    return Case(scene, "iid", x, ("bandwidth",), max(int(above_the_noise) - sources, 0))


def draw_smoothed_case(seed: int, index: int) -> tuple[Case, int, bool]:
    """Sources on a uniform line, often coherent, with the subarrays and the mirroring that separate them."""
    rng = np.random.default_rng([seed, index, 5])
    sensors = round(log_uniform(rng, 4, 40))
    snapshots = round(log_uniform(rng, 10, 1000))
    subarrays = int(rng.integers(1, 2 * sensors // 3 + 1))
    forward_backward = subarrays == 1 or rng.random() < 0.6
    most = min(sensors - subarrays, subarrays * (1 + forward_backward), snapshots - 1, 8)
    sources = 0 if rng.random() < 0.1 else int(rng.integers(1, most + 1))
    noise = "iid" if rng.random() < 0.6 else str(rng.choice(list(NOISE_SHARES), p=list(NOISE_SHARES.values())))
    apart = rng.uniform(2, 14)
    angles = -65 + np.sort(rng.random(sources)) * (130 - apart * (sources - 1)) + apart * np.arange(sources)
    levels = rng.choice([0, 6, 15], p=[0.5, 0.35, 0.15]) * rng.random(sources)
    scene = Scene(sensors, snapshots, sources, angles_deg=tuple(angles), source_snr_db=tuple(levels))
    x = wide_family.spatial_noise(rng, scene, noise, seed, index)
    if sources:
        groups = rng.integers(rng.choice([1, 2, 10 * sources], p=[0.55, 0.2, 0.25]), size=sources)
        phases = np.exp(2j * np.pi * rng.random(sources) * (rng.random() < 0.7))
        errors = 1 + (rng.random() < 0.15) * log_uniform(rng, 0.003, 0.05) * white(rng, sensors, 1)
        signal = scene.mixing() * phases @ white(rng, groups.max() + 1, snapshots)[groups]
        powers = smoothed(
            decompose(signal), Settings(smoothing=subarrays, forward_backward=forward_backward)
        ).eigenvalues[0]
        weakest = max(powers[:sources][-1], 1e-8 * powers[0])
        needed = 10 ** ((wide_family.faintest_db(scene, noise) + 3) / 10) / weakest
        x = x + math.sqrt(max(needed, 10 ** rng.uniform(-1, 3.5))) * errors * signal
    return Case(scene, noise, x), subarrays, bool(forward_backward)


def draw_few_smoothed(seed: int, index: int) -> tuple[Case, int, bool]:
    """One snapshot or a few, or the tones in one time series, which only smoothing makes a matrix of."""
    rng = np.random.default_rng([seed, index, 8])
    sensors = round(log_uniform(rng, 8, 400))
    snapshots = 1 if rng.random() < 0.65 else round(log_uniform(rng, 2, 10))
    subarrays = round(sensors * rng.uniform(0.2, 0.85))
    forward_backward = bool(rng.random() < 0.5)
    most = max(1, min(min(sensors - subarrays, subarrays) // 2, 8))
    sources = 0 if rng.random() < 0.35 else int(log_uniform(rng, 1, most + 1))
    levels = rng.choice([0, 6, 15], p=[0.5, 0.35, 0.15]) * rng.random(sources)
    angles = wide_family.random_angles(rng, sources, sensors)
    scene = Scene(sensors, snapshots, sources, angles_deg=angles, source_snr_db=tuple(levels))
    x = white(rng, sensors, snapshots)
    if sources:
        signal = scene.mixing() @ np.exp(2j * np.pi * rng.random((sources, snapshots)))
        settings = Settings(smoothing=subarrays, forward_backward=forward_backward)
        powers, noise = (smoothed(decompose(part), settings).eigenvalues[0] for part in (signal, x))
        weakest = max(powers[:sources][-1], 1e-8 * powers[0])
        x = x + math.sqrt(noise[0] / weakest * 10 ** (rng.uniform(5, 35) / 10)) * signal
    return Case(scene, "iid", x), subarrays, forward_backward


def _size(rng: Generator, fewest_sensors: int = 3) -> tuple[int, int]:
    sensors = round(log_uniform(rng, fewest_sensors, 64))
    return sensors, round(log_uniform(rng, 30, min(4000, 30_000 / sensors)))
