"""Waveforms in, a count of broadband sources out."""

from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.estimators.method import COMMON_OPTIONS
from sedan_cli.estimators.methods.wideband.by_delays import SEGMENT_FRAMES, count_by_delays
from sedan_cli.estimators.methods.wideband.by_mixing import count_by_mixing
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.microphones import choose_microphones, thinned
from sedan_cli.estimators.methods.wideband.remarks import band_remarks, mean_spectrum, tone_remarks
from sedan_cli.estimators.methods.wideband.settings import NAME, Fetch, Settings
from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.validation import as_matrix, require_finite

# The first look takes in a segment's worth, in this many excerpts from all over the recording.
EXCERPTS = 12


def estimate_wideband(
    samples: ArrayLike,
    sample_rate: float,
    *,
    band: tuple[float, float] | None = None,
    max_sources: int | None = None,
    dynamic_range_db: float | None = None,
) -> Estimate:
    """Count the talkers or other broadband sources in real waveforms, given as channels × samples.

    ``band`` is the lowest and highest frequency to use, in Hz. Raises `InputError` for data that cannot give a count.

    >>> rng = np.random.default_rng(0)
    >>> sound = rng.normal(size=16000)
    >>> x = np.array([np.roll(sound, 2 * channel) for channel in range(4)]) + 0.3 * rng.normal(size=(4, 16000))
    >>> estimate_wideband(x, 16000).count
    1
    """
    x = as_matrix(samples)
    if x.dtype.kind == "c":
        raise InputError(f"{NAME} takes real waveforms; complex samples are narrowband, and go to 'estimate'")
    if len(x) > x.shape[1]:
        raise InputError(f"the samples must be channels × samples, not {len(x)} × {x.shape[1]}; transpose them")
    require_finite(x)
    edges = () if band is None else tuple(np.ravel(band))
    if not all(isinstance(value, Real) for value in (sample_rate, *edges)) or (band is not None and len(edges) != 2):
        raise InputError("sample_rate is a number of hertz, and band a pair of them")
    for name, value in {"max_sources": max_sources, "dynamic_range_db": dynamic_range_db}.items():
        COMMON_OPTIONS[name].checked(name, value)
    framing = Framing.of(float(sample_rate), (edges[0], edges[1]) if edges else None)
    settings = Settings(framing, max_sources, dynamic_range_db)
    warnings: list[str] = []
    result, _ = count_waveforms(lambda a, b: x[:, a:b], x.shape[1], np.arange(len(x)), settings, warnings.append)
    return replace(result, notes=(*warnings, *result.notes))


def count_waveforms(
    fetch: Fetch, length: int, indices: Array, settings: Settings, warn: Warn
) -> tuple[Estimate, Array]:
    """The count, and the rows that it used. ``indices`` are the channels' in their file, from 0."""
    framing = settings.framing
    if len(indices) < 2 or length < framing.fewest_samples:
        raise InputError(
            f"{len(indices)} × {length} samples are too small for {NAME}, which takes at least 2 channels and "
            f"{framing.fewest_samples / framing.rate:.2g} s"
        )
    excerpt = _excerpt(fetch, length, framing)
    spectra = framing.spectra(excerpt)
    rows, survey = choose_microphones(excerpt, spectra, framing.bins.start, indices, warn)

    def by_delays() -> Estimate:
        chosen = thinned(rows, spectra)
        return count_by_delays(lambda start, stop: fetch(start, stop)[chosen], length, settings)

    is_mixed = survey.is_mixed_without_delays()
    if not is_mixed:
        result = by_delays()
    elif survey.looks_diffuse() and (in_the_noise := by_delays()).count == 0:
        result = in_the_noise  # diffuse noise is in phase too, and is no source
    else:
        result = count_by_mixing(excerpt[rows], spectra[rows], settings)
    return _with_the_unheard(result, mean_spectrum(excerpt[rows], framing), framing, is_mixed), rows


def _excerpt(fetch: Fetch, length: int, framing: Framing) -> Array:
    most = (SEGMENT_FRAMES + 1) * framing.hop
    if length <= most:
        return fetch(0, length)
    starts = np.linspace(0, length - most // EXCERPTS, EXCERPTS).astype(int).tolist()
    return np.hstack([fetch(start, start + most // EXCERPTS) for start in starts])


def _with_the_unheard(result: Estimate, power: Array, framing: Framing, is_mixed: bool) -> Estimate:
    """Note the sound that the count leaves out. A count of mixed sources takes in the tones too."""
    tones = () if is_mixed and result.count else tone_remarks(power, framing, result.count)
    unheard = (*tones, *band_remarks(power, framing))
    if unheard and not result.count:  # the fitted probabilities know nothing of what was left out
        result = replace(result, runner_up=1, clarity=0.0, probabilities=None)
    return replace(result, notes=result.notes + unheard)
