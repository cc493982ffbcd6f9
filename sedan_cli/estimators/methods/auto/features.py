"""The features that speak for or against each count k from 0. Each is a ratio, so none knows the data's scale.

At count k, component k − 1 is the last counted and component k is the next, counting from 0. A gap is the natural log
of the ratio of two neighbouring eigenvalues, so 1 is 4.3 dB.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.auto.copies import (
    KINDS,
    copies,
    has_waveforms,
    occupied_bins,
    waveforms,
    without_copies,
)
from sedan_cli.estimators.methods.auto.equalising import SNAPSHOTS_PER_SENSOR, equalised
from sedan_cli.estimators.methods.auto.footprints import carrying_snapshots, channel_shares, time_sharing
from sedan_cli.estimators.methods.network import Features
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import tail_sums


def previous(values: Array, fill: float) -> Array:
    moved = np.empty(values.shape)
    moved[..., 0] = fill
    moved[..., 1:] = values[..., :-1]
    return moved


def following(values: Array, fill: float) -> Array:
    moved = np.empty(values.shape)
    moved[..., :-1] = values[..., 1:]
    moved[..., -1] = fill
    return moved


def _largest_so_far(values: Array) -> Array:
    return np.maximum.accumulate(values, axis=-1)


def largest_from_here(values: Array) -> Array:
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def _smallest_from_here(values: Array) -> Array:
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


Places = Mapping[str, Callable[[Array], Array]]
# From a value for each component.
_PLACES: Places = {
    "last counted": lambda values: previous(values, 0),
    "most among counted": lambda values: previous(_largest_so_far(values), 0),
    "next": lambda values: values,
}


def around_the_count(traits: dict[str, Array], places: Places = _PLACES) -> dict[str, Array]:
    """Give each count the value of each trait at some places around it, named by both."""
    values = np.array(list(traits.values()))
    rows = {place: zip(traits, look(values), strict=True) for place, look in places.items()}
    return {f"{name}, {place}": row for place, named in rows.items() for name, row in named}


class WhiteNoise(NamedTuple):
    """Each array has an entry for each count k."""

    gaps: Array  # before component k
    edge: Array  # the log of the largest eigenvalue over the mean, once k components are removed
    edge_width: Array  # its Tracy-Widom scale


@lru_cache(maxsize=16)
def _white_noise(size: int, length: int) -> WhiteNoise:
    k = np.arange(size)
    root_rows, root_columns = np.sqrt(size - k), np.sqrt(length - k)
    return WhiteNoise(
        gaps=np.append(0, white_gaps(size, length)),
        edge=2 * np.log1p(root_rows / root_columns),
        edge_width=2 * (1 / root_rows + 1 / root_columns) ** (1 / 3) / (root_rows + root_columns),
    )


def white_gaps(size: int, length: int) -> Array:
    """Return the gaps between the Marchenko-Pastur quantiles of a size × length matrix of white noise."""
    aspect = size / length
    # With eigenvalues 1 + c + 2√c cos φ, the density in φ is smooth: sin²φ over the eigenvalue.
    edges = np.linspace(0, np.pi, 32 * size + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    mass = np.append(0, np.cumsum(np.sin(middles) ** 2 / (1 + aspect + 2 * np.sqrt(aspect) * np.cos(middles))))
    phases = np.interp((np.arange(size) + 0.5) / size, mass / mass[-1], edges)
    return -np.diff(np.log(1 + aspect + 2 * np.sqrt(aspect) * np.cos(phases)))


SMALLEST_GAP, LARGEST_GAP = 0.003, 12.0
# Stands in for the log of a gap or break beyond either end of the spectrum.
NO_GAP = -4.0
# So many gaps after a count show the slope of the floor there.
FOLLOWING_GAPS = 4


class _Spectrum:
    """The counts lie along each array's last axis."""

    def __init__(self, eigenvalues: Array, length: int) -> None:
        self.size, self.length = eigenvalues.shape[-1], length
        self.k = np.arange(self.size)
        self.white = _white_noise(self.size, length)
        self.gaps = np.zeros(eigenvalues.shape)
        self.gaps[..., 1:] = np.minimum(np.log(eigenvalues[..., :-1] / eigenvalues[..., 1:]), LARGEST_GAP)
        self.depth = self.gaps.cumsum(axis=-1)  # of the next component, below the strongest


def _spectrum_features(eigenvalues: Array, length: int) -> dict[str, Array]:
    """Describe the eigenvalues around each count.

    Each feature has the shape of ``eigenvalues``, which come from ``length`` snapshots.
    """
    spectrum = _Spectrum(eigenvalues, length)
    breaks = _breaks(spectrum)
    return {
        **_gaps(spectrum),
        **breaks,
        **_other_breaks(breaks),
        **_places_of_breaks(spectrum, breaks["step"]),
        **_departure_from_white(spectrum),
        **_depths(spectrum),
        **_leads(spectrum),
    }


def _gaps(spectrum: _Spectrum) -> dict[str, Array]:
    """Measure the gaps. Sources end in a gap, which is larger than sampling leaves in white noise."""
    gap = np.log(spectrum.gaps + SMALLEST_GAP)
    return {
        "gap": gap,
        "next gap": following(gap, NO_GAP),
        "gap over white noise's": gap - np.log(spectrum.white.gaps + SMALLEST_GAP),
    }


def _breaks(spectrum: _Spectrum) -> dict[str, Array]:
    """Measure the breaks.

    Coloured noise has gaps too. A break is a gap beyond what the floor's slope and sampling would give.
    """
    expected = np.maximum(spectrum.gaps @ _gap_predictor(spectrum.size), spectrum.white.gaps)
    return {
        "prominence": np.log((spectrum.gaps + SMALLEST_GAP) / (expected + SMALLEST_GAP)),
        "step": np.log(np.maximum(spectrum.gaps - expected, 0) + 10 * SMALLEST_GAP),
    }


def _other_breaks(breaks: dict[str, Array]) -> dict[str, Array]:
    """Compare each break with the largest before it and the largest after it."""
    features = {}
    for name, sizes in breaks.items():
        features[f"largest earlier {name}"] = previous(_largest_so_far(sizes), NO_GAP)
        features[f"largest later {name}"] = following(largest_from_here(sizes), NO_GAP)
    return features


def _places_of_breaks(spectrum: _Spectrum, step: Array) -> dict[str, Array]:
    """Locate the other breaks.

    Echoes and images come in a fixed number for each source, so the breaks around a count lie at its multiples.
    """
    k, size = spectrum.k, spectrum.size
    later = following(_smallest_from_here(np.where(step == largest_from_here(step), k, size)), size)
    earlier = previous(_largest_so_far(np.where(step > previous(_largest_so_far(step), NO_GAP), k, 0)), 0)
    return {
        "place of largest later step over k": np.log((later + 0.5) / (k + 0.5)),
        "k over place of largest earlier step": np.log((k + 0.5) / (earlier + 0.5)),
    }


def _departure_from_white(spectrum: _Spectrum) -> dict[str, Array]:
    """Measure how far the rest is from white noise. In a flat floor, a faint source shows without a large gap."""
    depth, white, remaining = spectrum.depth, spectrum.white, spectrum.size - spectrum.k
    log_mean = np.log(tail_sums(np.exp(-np.minimum(depth, 600))) / remaining)
    # In Tracy-Widom widths, against white noise with the power of all that remains.
    outside = np.arcsinh((-depth - log_mean - white.edge) / white.edge_width)
    # The log of the arithmetic over the geometric mean, in units of what sampling gives white noise.
    roughness = (log_mean + tail_sums(depth) / remaining) * (2 * spectrum.length / remaining)
    return {
        "last counted outside white noise": previous(outside, 0),
        "next outside white noise": outside,
        "roughness of the rest": np.log(roughness + 0.1),
    }


def _depths(spectrum: _Spectrum) -> dict[str, Array]:
    """Measure the levels around the count.

    Echoes and leaks lie 15 to 45 dB below their source, and need room above the floor.
    """
    depth, middle_of_the_rest = spectrum.depth, (spectrum.k + spectrum.size) // 2
    return {
        "last counted below strongest": np.log1p(depth - spectrum.gaps),
        "floor below next": np.log1p(depth[..., middle_of_the_rest] - depth),
    }


def _leads(spectrum: _Spectrum) -> dict[str, Array]:
    """Measure how far a gap leads the others.

    Over a rough tail with no floor, sources end in the largest gap, where what is left shrinks most abruptly.
    """
    left = np.log(tail_sums(np.exp(-np.minimum(spectrum.depth, 600))))
    shrinking = previous(left, 0) - left
    shrinking[..., 0] = 1 / spectrum.size  # as one more component of the mean power would give
    growth_ratio = np.log((shrinking + SMALLEST_GAP) / (following(shrinking, np.log(2)) + SMALLEST_GAP))
    return {
        "gap under the largest": np.log1p(spectrum.gaps.max(axis=-1, keepdims=True) - spectrum.gaps),
        "growth ratio": growth_ratio,
    }


@lru_cache(maxsize=16)
def _gap_predictor(size: int) -> Array:
    """Make the matrix that predicts each gap from the next few.

    On a smooth floor, a gap times the components below it is nearly steady.
    """
    k = np.arange(size)
    distance = np.subtract.outer(k, k)
    is_following = (distance > 0) & (distance <= FOLLOWING_GAPS)
    below = size - k + 0.5
    return is_following * np.divide.outer(below, below) / np.maximum(is_following.sum(axis=0), 1)


# A component that lies in more snapshots than this is no burst.
BRIEF_SNAPSHOTS = 100


def _footprint_features(data: Decomposition) -> dict[str, Array]:
    """Describe how the components spread over the channels and over time, each as trials × counts."""
    of_next, of_counted, of_as_many_again = _unevenness(data)
    traits = {**_confinement_in_time(data), **_confinement_to_a_channel(data), "unevenness": of_next}
    return {
        **around_the_count(traits),
        "unevenness of all counted": of_counted,
        "unevenness of as many again": of_as_many_again,
    }


def _confinement_in_time(data: Decomposition) -> dict[str, Array]:
    """Measure how brief each component is.

    A burst lies in very few snapshots, and a packet in a small share of them.
    """
    if data.x is None:
        return dict.fromkeys(["brevity", "intermittency"], np.zeros(data.eigenvalues.shape))
    log_carrying = np.log(carrying_snapshots(data))
    return {
        "brevity": np.maximum(math.log(BRIEF_SNAPSHOTS) - log_carrying, 0),
        "intermittency": np.minimum(math.log(data.snapshots.shape[2]) - log_carrying, 5),
    }


def _confinement_to_a_channel(data: Decomposition) -> dict[str, Array]:
    """Measure each component's largest share on one channel, which is 1 for a noisy channel."""
    return {"share on one channel": channel_shares(data).max(axis=1)}


def _unevenness(data: Decomposition) -> Array:
    """Measure how unevenly each of `_groups` covers the sensors.

    Far sources reach all alike, while their echoes and images do not.
    """
    members, sizes = _groups(data.rank)
    shares = channel_shares(data)
    weights = shares @ members
    live_sensors = (shares[..., :-1].sum(axis=2) > 1e-20).sum(axis=1, keepdims=True)
    spread = live_sensors * np.vecdot(weights.mT, weights.mT) / sizes**2
    return np.log(np.maximum(spread - 1, 0) + 0.01).reshape(data.trials, 3, data.rank).swapaxes(0, 1)


@lru_cache(maxsize=16)
def _groups(size: int) -> tuple[Array, Array]:
    """Mark three groups of components for each count, with their sizes: the next, those counted, and as many again."""
    component, k = np.arange(size)[:, None], np.arange(size)
    members = np.hstack([component == k, component < k, (component >= k) & (component < 2 * k)]).astype(float)
    return members, np.maximum(members.sum(axis=0), 1)


# A waveform that fills more frequency bins than this is no tone.
FEW_BINS = 100


def _waveform_features(data: Decomposition) -> dict[str, Array]:
    """Describe the components' waveforms. Each feature broadcasts to trials × counts.

    Without waveforms, they say that nothing is known.
    """
    of_each, of_the_rest = _narrowness(data)
    likeness = _likeness_to_the_stronger(data)
    copy = likeness["copy"]
    return {
        **around_the_count(_with_copies_last(data, likeness | of_each)),
        **around_the_count(_sharing_of_time(data)),
        **of_the_rest,
        "copy, next as given": copy,
        "copy, after next as given": following(copy, 0),
        "copies among counted as given": previous(np.cumsum(1 - np.exp(-copy), axis=1), 0),
    }


def _with_copies_last(data: Decomposition, traits: dict[str, Array]) -> dict[str, Array]:
    """Order the traits by how much of each component is new. A weak source may lie below a strong one's copy."""
    if not has_waveforms(data):
        return traits
    order = np.argsort(-without_copies(data), kind="stable")
    ordered = np.array(list(traits.values()))[:, np.arange(data.trials)[:, None], order]
    return dict(zip(traits, ordered, strict=True))


def _likeness_to_the_stronger(data: Decomposition) -> dict[str, Array]:
    """Measure how like a copy each component is.

    A copy is predictable from the stronger components, beyond chance, and lies under them everywhere.
    """
    shape = (data.trials, len(KINDS), data.rank)
    unexplained, novelty, chance, standing_out = np.ones(shape), np.ones(shape), np.zeros(shape), np.zeros(shape)
    is_untested = np.ones(data.eigenvalues.shape)
    if has_waveforms(data):
        found = copies(data)
        tested = slice(found.chance.shape[2])
        is_untested[:, tested] = 0
        unexplained[..., tested], novelty[..., tested] = found.unexplained, found.novelty
        chance[..., tested] = found.chance
        # The last kind has no groups, so its dominance is that over the whole capture.
        standing_out[..., tested] = np.log(found.dominance / found.dominance[:, -1:]).clip(0, 8)
    predictability = -np.log(unexplained)
    return {
        "copy": -np.log(novelty.min(axis=1)),
        **{f"predictability as {kind}": predictability[:, index] for index, kind in enumerate(KINDS)},
        "chance over frequency": chance[:, 0],
        "chance over time": chance[:, 1],
        "standing out in a band": standing_out[:, 0],
        "standing out at a time": standing_out[:, 1],
        "untested": is_untested,
    }


def _sharing_of_time(data: Decomposition) -> dict[str, Array]:
    """Measure whether each component takes turns with the others, or is heard when they are."""
    traits = np.zeros((3, *data.eigenvalues.shape))
    if has_waveforms(data):
        turns, *together = time_sharing(data)
        traits[0, :, 1 : turns.shape[1]] = -np.log(1.02 - turns[:, 1:])
        traits[1:, :, : turns.shape[1]] = np.log(np.array(together) + 0.02)
    return dict(zip(["taking turns", "heard with the stronger", "heard with the weaker"], traits, strict=True))


def _narrowness(data: Decomposition) -> tuple[dict[str, Array], dict[str, Array]]:
    """Measure how few frequency bins the components fill.

    Noise in a narrow band has few independent snapshots, whose eigenvalues spread widely and may end in a cliff.
    """
    if has_waveforms(data):
        own, together = np.log(occupied_bins(data))
        every_bin = math.log(waveforms(data).over_frequency.shape[2])
    else:
        own = together = np.full(data.eigenvalues.shape, every_bin := math.log(FEW_BINS))
    of_each = {"narrowness": every_bin - own, "likeness to a tone": np.maximum(math.log(FEW_BINS) - own, 0)}
    of_the_rest = {
        "narrowness of the rest": every_bin - together,
        "likeness of the rest to a tone": np.maximum(math.log(FEW_BINS) - together, 0),
        "narrowness of all": every_bin - together[:, :1],
        "narrowness of the weakest": every_bin - own[:, -1:],
    }
    return of_each, of_the_rest


# The largest sizes that the weights were fitted on. Larger ones are told to the network as these.
LARGEST_SIZE, LARGEST_ASPECT = 128, 4000
WEAK_SOURCES = "weak sources are wanted"


def auto_features(data: Decomposition, weak_sources: bool) -> Features:
    """Collect all of `auto`'s features. Each broadcasts to trials × counts."""
    return {
        **_of_each_view(data),
        **_footprint_features(data),
        **_waveform_features(data),
        **_place_of_the_count(data.rank),
        **_kind_of_data(data),
        **_against_the_background(data),
        WEAK_SOURCES: weak_sources,
    }


def _of_each_view(data: Decomposition) -> Features:
    """Describe the spectrum as given, equalised, and without copies.

    A source stays a break when the noise is evened out, and a fault of the noise or a copy does not.
    """
    length = SNAPSHOTS_PER_SENSOR * data.n_sensors
    if data.n_snapshots is not None:
        length = min(length, max(data.dimensions, data.samples))
    if data.whitening:  # the background's sampling spreads the eigenvalues too
        length = max(data.rank, round(1 / (1 / length + data.whitening.added_variance)))
    views = {
        "as given": data.eigenvalues,
        "snapshots and channels equalised": equalised(data),
        "copies taken out": -np.sort(-without_copies(data)) if has_waveforms(data) else data.eigenvalues,
    }
    features = _spectrum_features(np.array(list(views.values())), length)
    return {f"{name}, {view}": values[index] for index, view in enumerate(views) for name, values in features.items()}


@lru_cache(maxsize=64)
def _place_of_the_count(size: int) -> Features:
    """Describe where each count lies.

    Small counts are commoner than large ones, and the ends of the spectrum lack some neighbours.
    """
    k = np.arange(size)
    return {
        "k is 0": k == 0,
        "k is 1": k == 1,
        "k is the largest": k == size - 1,
        "k over the rank": k / size,
        "counted components": np.log(np.minimum(k + 1, LARGEST_SIZE)),
        "remaining components": np.log(np.minimum(size - k, LARGEST_SIZE)),
    }


def _kind_of_data(data: Decomposition) -> Features:
    """Describe the data as a whole.

    The sizes and the kind of number set how far sampling alone moves the other features.
    """
    aspect = LARGEST_ASPECT if data.n_snapshots is None else data.samples / data.dimensions
    log_aspect = math.log(min(max(aspect, 0.1), LARGEST_ASPECT))
    repeats = data.n_snapshots / data.recorded_snapshots if data.n_snapshots else 1
    return {
        "rank": math.log(min(data.rank, LARGEST_SIZE)),
        "snapshots over sensors": log_aspect,
        "distance from square": abs(log_aspect),
        "snapshot count is unknown": data.n_snapshots is None,
        "data are real": data.is_real,
        "snapshots are given": data.x is not None,
        "data are smoothed": data.is_smoothed,
        "repeats by smoothing": math.log(min(repeats, LARGEST_SIZE)),
        "few snapshots before smoothing": data.is_smoothed / (data.independent_snapshots or math.inf),
    }


def _against_the_background(data: Decomposition) -> Features:
    """Give the result of the test against a recorded background, and how much that background's sampling weighs."""
    names = ("spread by whitening", "k is the number of new components", "new components beyond k")
    if not data.whitening:
        return dict.fromkeys(names, 0.0)
    beyond = data.whitening.new_components - np.arange(data.rank)
    spread = math.sqrt(data.n_sensors * data.whitening.added_variance)
    return dict(zip(names, (spread, beyond == 0, np.log1p(np.maximum(beyond, 0))), strict=True))
