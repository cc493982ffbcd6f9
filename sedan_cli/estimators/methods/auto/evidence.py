"""What speaks for or against each count k from 0. Every input is a ratio, so none knows the data's scale."""

import math
from functools import lru_cache

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.equalising import SNAPSHOTS_PER_SENSOR, views
from sedan_cli.estimators.spectra.footprints import carrying_snapshots, channel_shares
from sedan_cli.estimators.spectra.tails import tail_sums

# Gaps are natural logs of eigenvalue ratios: 1 is 4.3 dB.
SMALLEST_GAP, LARGEST_GAP = 0.003, 12.0
FOLLOWING_GAPS = 4
# The largest sizes that the weights were fitted on. Larger ones are told to the network as these.
LARGEST_SIZE, LARGEST_ASPECT = 128, 4000


def evidence(data: Decomposition, weak_sources: bool) -> Array:
    """Trials × counts × inputs. The last input is ``weak_sources``."""
    length = SNAPSHOTS_PER_SENSOR * data.n_sensors
    if data.n_snapshots is not None:
        length = min(length, max(data.dimensions, data.samples))
    spectral = _spectral(views(data), length).reshape(data.trials, -1, data.rank)
    sizes = _sizes(data.rank, data.n_snapshots and data.samples / data.dimensions, data.is_real, data.x is not None)
    told = np.full((1, data.rank), float(weak_sources))
    shared = np.broadcast_to(np.vstack([sizes, told]), (data.trials, len(sizes) + 1, data.rank))
    return np.concatenate([spectral, _footprints(data), shared], axis=1).mT


def _spectral(spectra: Array, length: int) -> Array:
    """Trials × views × inputs × counts. At count k, the last counted component is k − 1 and the next is k."""
    size = spectra.shape[-1]
    k, rest = np.arange(size), np.arange(size, 0, -1)
    white, ahead, white_edge, edge_width = _white_noise(size, length)
    gaps = np.zeros(spectra.shape)
    gaps[..., 1:] = np.minimum(np.log(spectra[..., :-1] / spectra[..., 1:]), LARGEST_GAP)
    depth = gaps.cumsum(axis=-1)
    levels = np.exp(-np.minimum(depth, 600))
    mean = np.log(tail_sums(levels) / rest)

    # A break is a gap that is larger than the floor's slope and sampling would make it.
    expected = np.maximum(gaps @ ahead, white)
    prominence = np.log((gaps + SMALLEST_GAP) / (expected + SMALLEST_GAP))
    step = np.log(np.maximum(gaps - expected, 0) + 10 * SMALLEST_GAP)
    gap = np.log(gaps + SMALLEST_GAP)
    # How far a component lies outside white noise of the power of all from it on, in Tracy-Widom widths.
    outside = np.arcsinh((-depth - mean - white_edge) / edge_width)
    # The log of their arithmetic over their geometric mean, against what sampling gives white noise.
    roughness = np.log((mean + tail_sums(depth) / rest) * (2 * length / rest) + 0.1)

    breaks = np.stack([prominence, step])
    before = _shifted(np.maximum.accumulate(breaks, axis=-1), 1)
    from_here = np.maximum.accumulate(breaks[..., ::-1], axis=-1)[..., ::-1]
    after = _shifted(from_here, -1)
    # Companions come in a fixed number for each source, so the next break's place matters, as does the last one's.
    next_break = np.minimum.accumulate(np.where(step == from_here[1], k, size)[..., ::-1], axis=-1)[..., ::-1]
    last_break = np.maximum.accumulate(np.where(step > before[1], k, 0), axis=-1)
    inputs = [
        gap,
        _shifted(gap, -1),
        gap - np.log(white + SMALLEST_GAP),
        prominence,
        step,
        *before,
        *after,
        np.log((_shifted(next_break, -1, size) + 0.5) / (k + 0.5)),
        np.log((k + 0.5) / (_shifted(last_break, 1, 0) + 0.5)),
        _shifted(outside, 1, 0),
        outside,
        roughness,
        np.log1p(depth - gaps),
        np.log1p(depth[..., (k + size) // 2] - depth),
    ]
    return np.stack(inputs, axis=2)


def _footprints(data: Decomposition) -> Array:
    """Trials × inputs × counts: over how many channels and snapshots the components around the count spread."""
    shares = channel_shares(data)
    each = np.zeros((data.trials, 4, data.rank))
    if data.x is not None:
        carrying = np.log(carrying_snapshots(data))
        each[:, 0] = np.maximum(math.log(100) - carrying, 0)
        each[:, 1] = np.minimum(math.log(data.snapshots.shape[2]) - carrying, 5)
    each[:, 2] = shares.max(axis=1)

    # Far sources reach all sensors alike, while their companions and images do not. Three groups of components are
    # compared: the next one, those counted, and as many again.
    groups, sizes = _groups(data.rank)
    weights = shares @ groups
    sensors = np.count_nonzero(weights[..., 2 * data.rank - 1] > 1e-20, axis=1)[:, None]
    spread = sensors * np.vecdot(weights.mT, weights.mT) / sizes**2
    unevenness = np.log(np.maximum(spread - 1, 0) + 0.01).reshape(data.trials, 3, data.rank)
    each[:, 3] = unevenness[:, 0]
    counted = _shifted(np.concatenate([each, np.maximum.accumulate(each, axis=2)], axis=1), 1, 0)
    return np.concatenate([counted, each, unevenness[:, 1:]], axis=1)


@lru_cache(maxsize=16)
def _groups(size: int) -> tuple[Array, Array]:
    component, k = np.arange(size)[:, None], np.arange(size)
    groups = np.hstack([component == k, component < k, (component >= k) & (component < 2 * k)]).astype(float)
    return groups, np.maximum(groups.sum(axis=0), 1)


@lru_cache(maxsize=64)
def _sizes(size: int, aspect: float | None, is_real: bool, has_snapshots: bool) -> Array:
    k = np.arange(size)
    by_count = [k == 0, k == 1, k == size - 1, k / size, *np.log(np.minimum([k + 1, size - k], LARGEST_SIZE))]
    log_aspect = math.log(min(max(aspect or LARGEST_ASPECT, 0.1), LARGEST_ASPECT))
    fixed = [math.log(min(size, LARGEST_SIZE)), log_aspect, abs(log_aspect), aspect is None, is_real, has_snapshots]
    return np.vstack([*by_count, np.outer(fixed, np.ones(size))])


def _shifted(values: Array, places: int, fill: float = -4.0) -> Array:
    """Each count's neighbour, one place before (1) or after (−1). The default ``fill`` is below any gap."""
    moved = np.empty(values.shape)
    if places > 0:
        moved[..., 1:], moved[..., 0] = values[..., :-1], fill
    else:
        moved[..., :-1], moved[..., -1] = values[..., 1:], fill
    return moved


@lru_cache(maxsize=16)
def _white_noise(size: int, length: int) -> tuple[Array, Array, Array, Array]:
    """For each count: the gap of white noise, the weights that predict a gap from the next few, and the log of the
    largest eigenvalue of the white noise that remains, with its width."""
    rest = np.arange(size, 0, -1)
    # On a smooth floor, a gap times the components below it is nearly steady.
    distance = np.subtract.outer(np.arange(size), np.arange(size))
    following = (distance > 0) & (distance <= FOLLOWING_GAPS)
    ahead = following * np.divide.outer(rest + 0.5, rest + 0.5) / np.maximum(following.sum(axis=0), 1)
    roots = np.sqrt(rest), np.sqrt(length - np.arange(size))
    width = 2 * (1 / roots[0] + 1 / roots[1]) ** (1 / 3) / (roots[0] + roots[1])
    return np.append(0, white_gaps(size, length)), ahead, 2 * np.log1p(roots[0] / roots[1]), width


def white_gaps(size: int, length: int) -> Array:
    """The gaps between the Marchenko-Pastur quantiles of a size × length matrix of white noise."""
    aspect = size / length
    # With eigenvalues 1 + c + 2√c cos φ, the density in φ is smooth: sin²φ over the eigenvalue.
    edges = np.linspace(0, np.pi, 32 * size + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    mass = np.append(0, np.cumsum(np.sin(middles) ** 2 / (1 + aspect + 2 * np.sqrt(aspect) * np.cos(middles))))
    phases = np.interp((np.arange(size) + 0.5) / size, mass / mass[-1], edges)
    return -np.diff(np.log(1 + aspect + 2 * np.sqrt(aspect) * np.cos(phases)))
