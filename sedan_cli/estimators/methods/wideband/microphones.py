"""Choose the channels that are microphones of one array."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.text import numbered
from sedan_cli.estimators.methods.wideband.survey import Survey
from sedan_cli.estimators.spectra.channels import survey_channels

MOST_CHANNELS = 8


def live_channels(excerpt: Array, indices: Array) -> tuple[Array, list[str]]:
    """The rows that have a sound of their own, and warnings of the others. ``indices`` count from 0."""
    channels = survey_channels(excerpt)
    if not len(channels.usable):
        return np.arange(len(excerpt)), ["all channels are silent"]
    if len(channels.usable) == 1:
        number = indices[channels.usable[0]] + 1
        raise InputError(f"only channel {number} has a signal of its own, and one channel cannot show a direction")
    return channels.usable, list(channels.warnings(indices))


def without_strangers(spectra: Array, first_bin: int, indices: Array, warn: Warn) -> tuple[Array, Survey]:
    """The rows that belong together, and their survey."""
    survey, rows = Survey(spectra, first_bin), np.arange(len(spectra))
    strangers = survey.strangers()
    if not 0 < len(strangers) < len(rows) - 1:
        return rows, survey
    rows = np.delete(rows, strangers)
    warn(
        f"dropped {numbered('channel', indices[strangers] + 1)} (counting from 1), as unrelated to the array's "
        f"microphones; the count is as with --channels {','.join(map(str, indices[rows] + 1))}"
    )
    return rows, Survey(spectra[rows], first_bin)


def thinned(rows: Array, spectra: Array) -> Array:
    """At most `MOST_CHANNELS` of the rows, in an order of their own, so that the file's order changes nothing."""
    ordered = rows[np.abs(spectra[rows]).sum(axis=(1, 2), dtype=float).argsort()]
    return ordered[np.linspace(0, len(rows) - 1, min(len(rows), MOST_CHANNELS)).round().astype(int)]
