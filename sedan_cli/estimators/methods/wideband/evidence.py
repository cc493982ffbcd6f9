"""What tells a source from a reflection, a blur of another source, or chance."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import Cells
from sedan_cli.estimators.methods.wideband.delays import likeness, steering
from sedan_cli.estimators.methods.wideband.picking import Pick

BANDS = 3


def evidence(cells: Cells, picks: list[Pick], owned: Array, losses: Array) -> Array:
    """Picks × inputs."""
    order, total = np.arange(len(picks)), cells.weights.sum()
    delays, gains = np.array([pick.delays for pick in picks]), np.array([pick.gains for pick in picks], float)
    weights = owned * cells.weights
    mass, activity = weights.sum(axis=1) + 1e-6, cells.by_block(weights)
    in_block = cells.by_block(cells.weights)
    gain = np.log(gains.sum(axis=1) + 0.1)
    loss = np.log(np.maximum(losses, 0) + 0.5)

    def mean(values: Array, chosen: Array | float = 1.0) -> Array:
        return (weights * chosen * values).sum(axis=1) / ((weights * chosen).sum(axis=1) + 1e-3)

    # True delays hold at all frequencies, and hold closely.
    vectors = steering(delays, cells.band)[:, cells.bins - cells.first_bin]
    pairs = cells.channels * (cells.channels - 1)
    agreement = (np.abs(np.vecdot(vectors, cells.phases)) ** 2 - cells.channels) / pairs
    # A diffuse field is the same in a mirror: it agrees with opposite delays just as well.
    lead = agreement - (np.abs(np.vecdot(vectors.conj(), cells.phases)) ** 2 - cells.channels) / pairs
    one_sided = np.arcsinh(lead @ cells.weights / np.sqrt(lead**2 @ cells.weights**2 + 1e-6))
    band = (BANDS * ((cells.bins - cells.first_bin) / len(cells.band)) ** 0.7).astype(int)
    in_band = [band == index for index in range(BANDS)]
    # A reflection sounds when its source does, and seldom leads a block.
    leads = (activity == activity.max(axis=0)) & (activity > 0.3 * in_block)
    relative = activity / (in_block + 1)
    centred = relative - relative.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
    earlier = order[:, None] > order
    alike = likeness(delays, delays, cells.band)
    nearest = np.where(earlier, alike, -1).argmax(axis=1)
    together = centred @ centred.T
    # A diffuse field draws delays towards 0, while far sources fill the array's whole width.
    size = np.log(delays.std(axis=1) * cells.band[-1] + 0.02)
    level, height = mean(cells.levels), mean(cells.heights)
    best = np.sort(gains, axis=1)[:, -3:].mean(axis=1)
    each = [
        gain - np.log(total),
        gain - gain[0],
        loss - loss.max(),
        loss - np.log(total),
        np.log(mass / total),
        gain - np.log(mass + 1),
        np.log(best + 0.1),
        np.sort(gains / (in_block + 2), axis=1)[:, -3:].mean(axis=1),
        np.sort(relative, axis=1)[:, -3:].mean(axis=1),
        np.log1p(leads.sum(axis=1)),
        (activity * leads).sum(axis=1) / mass,
        np.log(mass**2 / ((activity**2).sum(axis=1) + 1e-9) / cells.n_blocks + 0.01),
        *(mean(agreement, chosen) for chosen in in_band),
        *(np.log((weights @ chosen + 0.5) / (cells.weights @ chosen + 0.5) * total / mass) for chosen in in_band),
        size,
        level,
        height,
        one_sided,
        np.arcsinh(30 * lead @ cells.weights / total),
    ]
    own = np.column_stack(each)
    # Floor and ceiling send a source's sound from its own bearing, with all its delays shortened alike.
    directions = delays / (np.linalg.norm(delays, axis=1, keepdims=True) + 1e-9)
    cosines, others = directions @ directions.T, order[:, None] != order
    apart = np.log(1.001 - cosines)
    in_line = np.where(others & (gain > gain[:, None] - 2), apart + 3 * (size < size[:, None]), 5).argmin(axis=1)
    rivals = [np.where(order > 0, nearest, min(1, order[-1])), in_line]
    before = weights.cumsum(axis=0) - weights
    before[0] = weights[1:].sum(axis=0)
    among = [
        *(
            column
            for rival in (before, *(weights[chosen] for chosen in rivals))
            for column in _turns(cells, weights, rival)
        ),
        *(
            column
            for chosen in rivals
            for column in (apart[order, chosen], size - size[chosen], together[order, chosen])
        ),
        gain - gain[in_line],
        alike[order, in_line],
        np.append(gain[0], gain[:-1]) - gain,
        gain - np.append(gain[1:], gain[0] - 6),
        gain - gain[-1],
        np.where(earlier, alike, 0).max(axis=1),
        np.where(earlier.T, alike, 0).max(axis=1),
        together[order, nearest] * (order > 0),
        np.where(earlier, together, -0.5).max(axis=1),
        gain - gain[nearest],
        size - size.max(),
        size - size[0],
        np.log1p(order),
        order == 0,
    ]
    scene = [
        np.log(cells.channels),
        cells.channels == 2,
        np.log(total),
        np.log(cells.n_blocks),
        np.log(len(cells.band)),
    ]
    scene += [np.log(1.001 - np.abs(cosines[0, :4]).min())]  # a line array's delays are all in line
    scene += [np.log(in_block.std() / in_block.mean() + 0.1), cells.heights @ cells.weights / total]
    scene += [(part.mean(axis=0).sum() - cells.channels) / pairs for part in np.array_split(cells.background, BANDS)]
    scene += [one_sided.max()]
    first = own[0, [0, 7, 12, 13, 14, 18, 19, 21]]
    return np.column_stack([own, *among, np.tile([*scene, *first], (len(picks), 1))])


def _turns(cells: Cells, own: Array, rival: Array) -> tuple[Array, Array, Array]:
    """How steadily each pick and its rival divide the cells: by time, by frequency, and by fine detail of frequency.

    Two talkers take turns in time. A source and its reflection interfere, and so keep to the teeth of a comb.
    """
    both = own + rival
    share = own.sum(axis=1, keepdims=True) / (both.sum(axis=1, keepdims=True) + 1e-9)
    excess, scale = own - share * both, (share * (1 - share))[:, 0] + 0.01
    rows, n_bins = cells.bins - cells.first_bin, len(cells.band)

    def halves(values: Array, places: Array, length: int, half: Array) -> Array:
        return np.array([np.bincount(2 * places + half, row, 2 * length) for row in values]).reshape(-1, length, 2)

    def repeats(excess: Array, mass: Array) -> Array:
        """One half of the cells against the other, so that chance gives 0."""
        typical = np.sqrt(mass.prod(axis=2))
        return (excess.prod(axis=2) / (typical + 0.5)).sum(axis=1) / (typical.sum(axis=1) + 1) / scale

    in_time = [halves(values, cells.blocks, cells.n_blocks, rows // 8 % 2) for values in (excess, both)]
    by_bin, mass = (halves(values, rows, n_bins, cells.blocks // 2 % 2) for values in (excess, both))
    nearby = np.abs(np.subtract.outer(np.arange(n_bins), np.arange(n_bins))) <= 8
    detail = by_bin - mass * (nearby @ by_bin) / (nearby @ mass + 1e-6)
    return repeats(*in_time), repeats(by_bin, mass), repeats(detail, mass)
