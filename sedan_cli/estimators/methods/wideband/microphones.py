"""Choose the channels that are microphones of one array."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.text import numbered
from sedan_cli.estimators.methods.wideband.survey import Survey
from sedan_cli.estimators.spectra.channels import survey_channels

MOST_CHANNELS = 8


def choose_microphones(
    excerpt: Array, spectra: Array, first_bin: int, indices: Array, warn: Warn
) -> tuple[Array, Survey]:
    """The rows to use, and their survey. ``indices`` are the channels' in their file, from 0."""
    channels = survey_channels(excerpt)
    rows = channels.usable
    if not len(rows):
        warn("all channels are silent")
        return np.arange(len(excerpt)), Survey(spectra, first_bin)
    if len(rows) == 1:
        raise InputError(
            f"only channel {indices[rows[0]] + 1} has a sound of its own, and one cannot show where it comes from"
        )
    survey = Survey(spectra[rows], first_bin)
    strangers = survey.strangers()
    if 0 < len(strangers) < len(rows) - 1:
        dropped, rows = rows[strangers], np.delete(rows, strangers)
        survey = Survey(spectra[rows], first_bin)
        warn(
            f"dropped {numbered('channel', indices[dropped] + 1)} (counting from 1), as unrelated to the array's "
            f"microphones; the count is as with --channels {','.join(map(str, indices[rows] + 1))}"
        )
    for message in channels.warnings(indices):
        warn(message)
    return rows, survey


def thinned(rows: Array, spectra: Array) -> Array:
    """At most `MOST_CHANNELS` of the rows, in an order of their own, so that the file's order changes nothing."""
    ordered = rows[np.abs(spectra[rows]).sum(axis=(1, 2), dtype=float).argsort()]
    return ordered[np.linspace(0, len(rows) - 1, min(len(rows), MOST_CHANNELS)).round().astype(int)]
