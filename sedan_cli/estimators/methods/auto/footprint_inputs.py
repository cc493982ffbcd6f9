"""The inputs that `auto` takes from how the components spread over the channels and over time."""

import math
from functools import lru_cache

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.auto.neighbours import around_the_count
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.footprints import carrying_snapshots, channel_shares

# A component that lies in more snapshots than this is no burst.
BRIEF_SNAPSHOTS = 100


def footprint_inputs(data: Decomposition) -> dict[str, Array]:
    """Each is trials × counts."""
    of_next, of_counted, of_as_many_again = _unevenness(data)
    traits = {**_confinement_in_time(data), **_confinement_to_a_channel(data), "unevenness": of_next}
    return {
        **around_the_count(traits),
        "unevenness of all counted": of_counted,
        "unevenness of as many again": of_as_many_again,
    }


def _confinement_in_time(data: Decomposition) -> dict[str, Array]:
    """A burst lies in very few snapshots, and a packet in a small share of them."""
    if data.x is None:
        return dict.fromkeys(["brevity", "intermittency"], np.zeros(data.eigenvalues.shape))
    log_carrying = np.log(carrying_snapshots(data))
    return {
        "brevity": np.maximum(math.log(BRIEF_SNAPSHOTS) - log_carrying, 0),
        "intermittency": np.minimum(math.log(data.snapshots.shape[2]) - log_carrying, 5),
    }


def _confinement_to_a_channel(data: Decomposition) -> dict[str, Array]:
    """A noisy channel is a component that lies on that channel alone."""
    return {"share on one channel": channel_shares(data).max(axis=1)}


def _unevenness(data: Decomposition) -> Array:
    """Far sources reach all sensors alike, while their echoes and images do not. For each of `_groups`."""
    members, sizes = _groups(data.rank)
    shares = channel_shares(data)
    weights = shares @ members
    live_sensors = np.count_nonzero(shares[..., :-1].sum(axis=2) > 1e-20, axis=1)[:, None]
    spread = live_sensors * np.vecdot(weights.mT, weights.mT) / sizes**2
    return np.log(np.maximum(spread - 1, 0) + 0.01).reshape(data.trials, 3, data.rank).swapaxes(0, 1)


@lru_cache(maxsize=16)
def _groups(size: int) -> tuple[Array, Array]:
    """For each count, three groups of components, and their sizes: the next one, those counted, and as many again."""
    component, k = np.arange(size)[:, None], np.arange(size)
    members = np.hstack([component == k, component < k, (component >= k) & (component < 2 * k)]).astype(float)
    return members, np.maximum(members.sum(axis=0), 1)
