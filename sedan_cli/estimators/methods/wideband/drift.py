"""Find the channels whose clock runs at another rate.

Two moments in which the same source sounds have the same phases between the channels. A drift turns those between two
devices in proportion to the time that has passed, and leaves the others alone, which a source that moves does not.
"""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import directness, mean_power, phases_of

BLOCK_FRAMES, MOST_BLOCKS, FEWEST_BLOCKS = 8, 48, 6
FASTEST, COARSE = 200e-6, 1.4
# Shifts over the whole stretch, in periods of the highest frequency: the step and the end of the search, and the
# least that counts, since talkers who sit still move by nearly as much.
STEP, FURTHEST, LEAST = 0.25, 14.0, 0.125
# What a drift must add to the likeness of the moments: as a share of that, and of what a single jump would add.
LEAST_GAIN, OF_A_JUMP = 0.01, 0.9
DRIFT_SIGNIFICANCE = 10.0


def find_drifts(spectra: Array, times: Array, bins: range) -> Array:
    """Each channel's, in samples per sample. ``times`` are the frames', in frames' lengths."""
    drifts = np.zeros(len(spectra))
    if spectra.shape[1] < FEWEST_BLOCKS * BLOCK_FRAMES:
        return drifts
    moments = _Moments(spectra, times, np.array(bins))
    for _ in range(len(spectra) - 1):
        device, drift = moments.likeliest_drift()
        if not moments.is_clear(device, drift):
            break
        moments.take_out(device, drift)
        drifts += device * drift
    return drifts


class _Moments:
    """The cross-spectra of neighbouring channels, in the blocks with most direct sound."""

    def __init__(self, spectra: Array, times: Array, bins: Array) -> None:
        channels, blocks = len(spectra), spectra.shape[1] // BLOCK_FRAMES
        pairs = sorted(
            {
                tuple(sorted((i, (i + apart) % channels)))
                for i in range(channels)
                for apart in (1, 2)
                if apart < channels
            }
        )
        self._firsts, self._seconds = np.array(pairs).T
        # High frequencies show a small shift best, and differ most between sources.
        weights = (directness(mean_power(spectra)) ** 2 * bins).astype(np.float32)
        frames = np.arange(blocks * BLOCK_FRAMES).reshape(blocks, BLOCK_FRAMES)
        frames = frames[np.sort(weights[frames].sum(axis=(1, 2)).argsort()[-MOST_BLOCKS:])]
        phases = phases_of(spectra[:, frames])
        crosses = (phases[self._firsts] * phases[self._seconds].conj() * weights[frames]).sum(axis=2)
        self._crosses = crosses / (np.linalg.norm(crosses, axis=(0, 2), keepdims=True) + 1e-20)
        self._times, self._bins = times[frames].mean(axis=1) - times[frames].mean(), bins
        self._unit = 1 / (bins[-1] * np.ptp(self._times))  # the drift that shifts by one period in all
        # A device has one channel, or all from some channel on.
        rows = np.arange(channels)
        self._devices = np.unique(np.vstack([rows == rows[1:, None], rows >= rows[1:, None]]), axis=0).astype(float)

    def likeliest_drift(self) -> tuple[Array, float]:
        """Whether each channel is on the other clock, and that clock's drift."""
        # Moments that lie close together are alike for a wide range of drifts, so a coarse search comes near.
        fastest = max(min(FURTHEST * self._unit, FASTEST), LEAST * self._unit)
        drifts = np.geomspace(
            LEAST * self._unit, fastest, 1 + math.ceil(math.log(fastest / (LEAST * self._unit), COARSE))
        )
        ways = self._ways(self._devices)
        still = np.tensordot(ways == 0, self._likenesses(0 * self._times), 1)
        scores = []
        for drift in drifts:
            ahead, behind = (self._likenesses(sign * drift * self._times) for sign in (1, -1))
            for up, down in ((ahead, behind), (behind, ahead)):
                scores.append(_score(still + np.tensordot(ways > 0, up, 1) + np.tensordot(ways < 0, down, 1)))
        place, best = np.unravel_index(np.argmax(scores), (len(scores), len(ways)))
        device, found = self._devices[best], drifts[place // 2] * (-1) ** place
        for reach, step in ((abs(found) * (COARSE - 1), STEP * self._unit), (STEP * self._unit, STEP / 8 * self._unit)):
            near = found + np.arange(-round(reach / step), round(reach / step) + 1) * step
            found = near[np.argmax([_score(self._together(device, drift * self._times)) for drift in near])]
        return device, float(found)

    def is_clear(self, device: Array, drift: float) -> bool:
        if abs(drift) < LEAST * self._unit:
            return False
        before, after = self._together(device, 0 * self._times), self._together(device, drift * self._times)
        # In noise alone, two moments are as often unlike as alike.
        chance = np.sqrt(np.triu(np.minimum(after, 0) ** 4, 1).sum())
        if _score(after) - _score(-after) < DRIFT_SIGNIFICANCE * chance:
            return False
        gain = _score(after) - _score(before)
        return bool(gain > LEAST_GAIN * _score(after) and gain > OF_A_JUMP * self._gain_of_a_jump(device, drift))

    def take_out(self, device: Array, drift: float) -> None:
        self._crosses = self._turned(self._ways(device)[:, None] * drift * self._times)

    def _gain_of_a_jump(self, device: Array, drift: float) -> float:
        """The most that one shift at one time would add, as when a talker changes seats or another takes over."""
        before, best = np.maximum(self._together(device, 0 * self._times), 0) ** 2, 0.0
        parts = self._crosses.view(np.float32).swapaxes(0, 1).reshape(len(self._times), -1)
        for share in np.linspace(0.1, 1.2, 23):
            shifted = self._turned(self._ways(device)[:, None] * share * drift * np.ptp(self._times))
            across = parts @ shifted.view(np.float32).swapaxes(0, 1).reshape(len(parts), -1).T
            gains = np.maximum(across, 0) ** 2 - before
            best = max(best, *(gains[:cut, cut:].sum() for cut in range(1, len(gains))))
        return best

    def _ways(self, devices: Array) -> Array:
        """For each pair of channels, 1 or −1 if just the first or the second is the device's, and else 0."""
        return devices[..., self._firsts] - devices[..., self._seconds]

    def _turned(self, shifts: Array) -> Array:
        turns = (2 * np.pi * shifts[..., None] * self._bins).astype(np.float32)
        return self._crosses * (np.cos(turns) + 1j * np.sin(turns))

    def _likenesses(self, shifts: Array) -> Array:
        """Pairs of channels × moments × moments, with each moment shifted back by so much."""
        parts = self._turned(shifts).view(np.float32)
        return parts @ parts.mT

    def _together(self, device: Array, shifts: Array) -> Array:
        return self._likenesses(self._ways(device)[:, None] * shifts).sum(axis=0)


def _score(likenesses: Array) -> Array:
    """Squares give the most weight to moments with the same source."""
    return (np.triu(np.maximum(likenesses, 0), 1) ** 2).sum(axis=(-2, -1))
