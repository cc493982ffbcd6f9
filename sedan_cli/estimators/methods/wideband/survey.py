"""A first look at the channels: which are microphones of one array, and whether sound reaches them with delays."""

from functools import cached_property

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import FRAMES_PER_BLOCK
from sedan_cli.estimators.methods.wideband.panning import panned_directions

# A microphone shares at least this much as the usual one with its best partner, where the usual one shares enough.
LEAST_SHARE, USUAL_COHERENCE = 0.15, 0.05
# Delays show as coherence in quadrature: at least this much, by this many deviations.
LEAST_QUADRATURE, SIGNIFICANCE = 0.002, 5.0
# Distances between microphones, as the bin at which a diffuse field's coherence first reaches 0.
FIRST_ZEROS = np.geomspace(2, 1000, 90)
CLEARLY_BETTER = 0.8  # as a ratio of squared misfits


class Survey:
    """Each statistic multiplies one half of the frames by the other, so that chance gives 0."""

    def __init__(self, spectra: Array, first_bin: int) -> None:
        self._spectra, self._bins = spectra, first_bin + np.arange(spectra.shape[2])

    def strangers(self) -> Array:
        """The channels that have far less in common with the others than those have among themselves."""
        first, second = self._coherence
        shared = (first * second.conj()).real * (1 - np.eye(len(self._spectra)))
        best = np.maximum(shared[: len(shared) // 8].mean(axis=0), shared.mean(axis=0)).max(axis=1)
        usual = np.sort(best)[len(best) // 2]
        return np.flatnonzero(best < LEAST_SHARE * usual) if usual > USUAL_COHERENCE else np.empty(0, int)

    def is_mixed_without_delays(self) -> bool:
        """True if the channels have something in common, and all of it is in phase."""
        pooled = self._in_phase
        if not (np.abs(pooled.mean(axis=0)) * np.sqrt(len(pooled)) > 1.5 * SIGNIFICANCE * pooled.std(axis=0)).any():
            return False
        # Whitening lets weak reverberation show beside a strong source that lies straight ahead.
        values, vectors = np.linalg.eigh(np.add(*self._covariances).real.sum(axis=0))
        whitener = vectors / np.sqrt(values + 1e-4 * values[-1])
        first, second = (whitener.T @ half @ whitener for half in self._covariances)
        first, second = _normalised(first, second, floor=1e-3)
        quadrature = (first.imag * second.imag).sum(axis=(1, 2)) / len(whitener)
        return not quadrature.mean() > max(LEAST_QUADRATURE, SIGNIFICANCE * quadrature.std() / np.sqrt(len(quadrature)))

    def looks_diffuse(self) -> bool:
        """True if the coherence falls with frequency as sin(x)/x does, and not only where sound sinks into hiss."""
        coherence = self._in_phase / 2
        power = np.add(*self._covariances).diagonal(0, 1, 2).real.mean(axis=1) + 1e-30
        # Chance moves a coherence c by 1 − c², so bins near ±1 show a slope best.
        weights = 1 / (1.05 - np.minimum(coherence**2, 1).mean(axis=1))
        coherence *= weights[:, None]
        hisses = np.append(0, np.geomspace(power.min() / 100, np.quantile(power, 0.8), 40))
        above_hiss = weights * np.maximum(1 - hisses[:, None] / power, 0)

        def misfit(shapes: Array) -> float:
            fits = shapes @ coherence / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30)
            return float((coherence**2).sum() - (np.abs(fits).max(axis=0) ** 2).sum())

        falling = (np.sinc(self._bins / FIRST_ZEROS[:, None, None]) * above_hiss[::4]).reshape(-1, len(power))
        # Talkers of unlike pitch can tilt the coherence too, but they keep to directions of their own.
        return misfit(falling) < CLEARLY_BETTER * misfit(above_hiss) and panned_directions(self._spectra) < 2

    @cached_property
    def _in_phase(self) -> Array:
        """Bins × pairs: the real part of the coherence, summed over both halves."""
        rows, columns = np.triu_indices(len(self._spectra), 1)
        return np.add(*self._coherence).real[:, rows, columns]

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        half = np.arange(self._spectra.shape[1]) // FRAMES_PER_BLOCK % 2 == 0
        # The frame at each change is left out, since it overlaps the other half.
        whole = np.arange(len(half)) % FRAMES_PER_BLOCK > 0
        first, second = (self._spectra[:, chosen & whole].transpose(2, 0, 1) for chosen in (half, ~half))
        return (first @ first.conj().mT).astype(complex), (second @ second.conj().mT).astype(complex)

    @cached_property
    def _coherence(self) -> tuple[Array, Array]:
        return _normalised(*self._covariances, floor=1e-9)


def _normalised(first: Array, second: Array, floor: float) -> tuple[Array, Array]:
    powers = np.abs((first + second).diagonal(0, 1, 2).real) / 2
    roots = np.sqrt(powers + floor * powers.max(axis=1, keepdims=True) + 1e-7 * powers.max() + 1e-30)
    scale = roots[:, None] * roots[..., None]
    return first / scale, second / scale
