"""The stochastic Cramér-Rao bound on the directions of a scene's sources."""

from dataclasses import fields

import numpy as np

from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.scene import Scene
from sedan_cli.scenes.sources import RandomAngles

# The bound is for Gaussian sources in white noise on a perfect array, so every other key must have its default.
_WITHIN_THE_MODEL = {
    *("sensors", "snapshots", "sources", "snr_db", "balance", "angles_deg", "source_snr_db", "correlation", "groups"),
    *("array", "spacing", "array_rows", "positions"),
}
# Where angles or phases are random, the bound is averaged over at most so many of the trials.
MAX_TRIALS, MAX_ENTRIES = 1000, 1 << 22


def cramer_rao_deg(scene: Scene, seed: int, trials: int) -> float | None:
    """Return the root of the mean diagonal of (σ²/2N) {Re[(DᴴP⊥D) ∘ (PAᴴR⁻¹AP)ᵀ]}⁻¹; None outside that model."""
    changed = {item.name for item in fields(scene) if getattr(scene, item.name) != item.default}
    sources = scene.largest_source_count
    if not changed <= _WITHIN_THE_MODEL or scene.random_keys or not 0 < sources < scene.sensors:
        return None
    is_random = scene.groups is not None or isinstance(scene.angles_deg, RandomAngles)
    drawn = range(max(1, min(trials, MAX_TRIALS, MAX_ENTRIES // (scene.sensors * sources))) if is_random else 1)
    sample = Trials(scene, seed, drawn)
    angles, sharing = sample.truth()[0], sample.sharing()
    between_waveforms = scene.correlation + (1 - scene.correlation) * np.eye(sharing.shape[2])
    # A holds the sources' amplitudes, and the noise has unit power.
    a, p = scene.mixing(angles=angles), sharing @ between_waveforms @ sharing.conj().mT
    radians = np.radians(angles)
    d = 2j * np.pi * (scene.layout.points @ np.stack([np.cos(radians), -np.sin(radians)], axis=1)) * a
    d_off_a = d - a @ (np.linalg.pinv(a) @ d)
    # AᴴR⁻¹A = (I + AᴴAP)⁻¹AᴴA, which needs no matrix of sensors × sensors.
    overlaps = a.conj().mT @ a
    resolved = p @ np.linalg.solve(np.eye(sources) + overlaps @ p, overlaps) @ p
    information = 2 * scene.snapshots * ((d_off_a.conj().mT @ d_off_a) * resolved.mT).real
    strengths = np.linalg.eigvalsh(information)
    # As at a line's end, where a small turn changes nothing.
    if (strengths[:, 0] < np.maximum(1e-14 * strengths[:, -1], 1e-12)).any():
        return None
    return float(np.degrees(np.sqrt((1 / strengths).mean())))
