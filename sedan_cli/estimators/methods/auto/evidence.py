"""What speaks for or against each count k from 0. Every input is a ratio, so none knows the data's scale."""

import math
from functools import lru_cache

import numpy as np

from sedan_cli.estimators.methods.auto.footprint_inputs import footprint_inputs
from sedan_cli.estimators.methods.auto.spectrum_inputs import spectrum_inputs
from sedan_cli.estimators.methods.auto.waveform_inputs import waveform_inputs
from sedan_cli.estimators.methods.network import Inputs
from sedan_cli.estimators.spectra.copies import without_copies
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.equalising import SNAPSHOTS_PER_SENSOR, equalised
from sedan_cli.estimators.spectra.waveforms import has_waveforms

# The largest sizes that the weights were fitted on. Larger ones are told to the network as these.
LARGEST_SIZE, LARGEST_ASPECT = 128, 4000
WEAK_SOURCES = "weak sources are wanted"


def evidence(data: Decomposition, weak_sources: bool) -> Inputs:
    """Each input broadcasts to trials × counts."""
    return {
        **_of_each_view(data),
        **footprint_inputs(data),
        **waveform_inputs(data),
        **_place_of_the_count(data.rank),
        **_kind_of_data(data),
        WEAK_SOURCES: weak_sources,
    }


def _of_each_view(data: Decomposition) -> Inputs:
    """A source stays a break when the noise is evened out, and a fault of the noise or a copy does not."""
    length = SNAPSHOTS_PER_SENSOR * data.n_sensors
    if data.n_snapshots is not None:
        length = min(length, max(data.dimensions, data.samples))
    views = {
        "as given": data.eigenvalues,
        "snapshots and channels equalised": equalised(data),
        "copies taken out": -np.sort(-without_copies(data)) if has_waveforms(data) else data.eigenvalues,
    }
    inputs = spectrum_inputs(np.array(list(views.values())), length)
    return {f"{name}, {view}": values[index] for index, view in enumerate(views) for name, values in inputs.items()}


@lru_cache(maxsize=64)
def _place_of_the_count(size: int) -> Inputs:
    """Small counts are commoner than large ones, and the ends of the spectrum lack some neighbours."""
    k = np.arange(size)
    return {
        "k is 0": k == 0,
        "k is 1": k == 1,
        "k is the largest": k == size - 1,
        "k over the rank": k / size,
        "counted components": np.log(np.minimum(k + 1, LARGEST_SIZE)),
        "remaining components": np.log(np.minimum(size - k, LARGEST_SIZE)),
    }


def _kind_of_data(data: Decomposition) -> Inputs:
    """The sizes and the kind of number set how far sampling alone moves the other inputs."""
    aspect = LARGEST_ASPECT if data.n_snapshots is None else data.samples / data.dimensions
    log_aspect = math.log(min(max(aspect, 0.1), LARGEST_ASPECT))
    return {
        "rank": math.log(min(data.rank, LARGEST_SIZE)),
        "snapshots over sensors": log_aspect,
        "distance from square": abs(log_aspect),
        "snapshot count is unknown": data.n_snapshots is None,
        "data are real": data.is_real,
        "snapshots are given": data.x is not None,
        "data are smoothed": data.is_smoothed,
    }
