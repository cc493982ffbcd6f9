"""Waveforms in, a count of broadband sources out."""

from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.estimators.explaining import explain
from sedan_cli.estimators.method import Settings
from sedan_cli.estimators.methods.auto.rule import AUTO
from sedan_cli.estimators.methods.wideband.candidates import MAX_PICKS
from sedan_cli.estimators.methods.wideband.channels import (
    Ambisonics,
    Survey,
    ambisonic_layout,
    drop_unrelated_channels,
    live_channels,
    panned_directions,
    thinned,
    virtual_spectra,
)
from sedan_cli.estimators.methods.wideband.notes import steady_tones, with_notes
from sedan_cli.estimators.methods.wideband.stft import NAME, Excerpt, Fetch, Framing, WidebandSettings
from sedan_cli.estimators.methods.wideband.synchronisation import Faults, find_faults
from sedan_cli.estimators.methods.wideband.tracking import count_by_delays
from sedan_cli.estimators.registry import WIDEBAND
from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.decomposition import decompose
from sedan_cli.estimators.spectra.validation import as_matrix, require_finite

ABOVE_THE_WEAKEST_DB = 10


def _count_by_mixing(excerpt: Array, spectra: Array, settings: WidebandSettings) -> Estimate:
    framing, max_sources, dynamic_range_db, _ = settings
    if framing.is_chosen:
        samples = framing.within_band(excerpt)
    else:
        samples = excerpt - excerpt.mean(axis=1, keepdims=True, dtype=float)
    found = _by_auto(samples, settings)
    directions = min(panned_directions(spectra), max_sources or MAX_PICKS)
    # A direction needs a component of its own, unless the sources fill them all. auto may take one for a noisy channel.
    strong = np.sum(found.levels_db > found.levels_db.min(initial=0) + ABOVE_THE_WEAKEST_DB)
    if directions > found.count and not strong < directions < len(excerpt) and dynamic_range_db is None:
        how = "were counted as the directions in which the time-frequency cells cluster"
        found = replace(found, count=directions, runner_up=None, clarity=None, probabilities=None, notes=())
    else:
        how = "were counted by auto on the samples"
    notes = (f"the channels have no delays between them, so the sources {how}", *found.notes)
    return replace(found, notes=notes)


def _count_tones(cells: Array, settings: WidebandSettings) -> Estimate:
    """Count in the tones' bins. Among the real samples each would fill two components."""
    found = _by_auto(cells.reshape(len(cells), -1), settings)
    return replace(found, notes=("the sources were counted by auto, at the tones' frequencies",))


def _by_auto(x: Array, settings: WidebandSettings) -> Estimate:
    limits = Settings(max_sources=settings.max_sources, dynamic_range_db=settings.dynamic_range_db)
    found = explain(decompose(x, AUTO.reads_vectors), AUTO, AUTO.settings(limits.common))
    return replace(found, method=NAME, activity=np.zeros((0, 1), bool), times=np.zeros(1))


def _doubted(result: Estimate, note: str) -> Estimate:
    """Mark a count as uncertain, for a reason that its probabilities know nothing of."""
    runner_up = result.count - 1 if result.count > 1 else result.count + 1
    return replace(result, runner_up=runner_up, clarity=0.0, probabilities=None, notes=(note, *result.notes))


def estimate_wideband(
    samples: ArrayLike,
    sample_rate: float,
    *,
    band: tuple[float, float] | None = None,
    max_sources: int | None = None,
    dynamic_range_db: float | None = None,
) -> Estimate:
    """Count the talkers or other broadband sources in real ``samples``, given as channels × samples.

    ``sample_rate`` is in Hz, as is ``band``, the lowest and highest frequency to use. ``max_sources`` is the largest
    count to consider, and ``dynamic_range_db`` leaves out sources that far below the loudest. Raises `InputError` for
    data that cannot give a count.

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
    WIDEBAND.settings({"max_sources": max_sources, "dynamic_range_db": dynamic_range_db})
    framing = Framing.of(float(sample_rate), (edges[0], edges[1]) if edges else None)
    settings = WidebandSettings(framing, max_sources, dynamic_range_db)
    warnings: list[str] = []
    result, _ = count_waveforms(lambda a, b: x[:, a:b], x.shape[1], np.arange(len(x)), settings, warnings.append)
    return replace(result, notes=(*warnings, *result.notes))


def count_waveforms(
    fetch: Fetch, length: int, indices: Array, settings: WidebandSettings, warn: Warn
) -> tuple[Estimate, Array]:
    """Return the count, and the rows that it used. ``indices`` are the channels' in their file, from 0."""
    framing = settings.framing
    if len(indices) < 2 or length < framing.min_samples:
        raise InputError(
            f"{len(indices)} × {length} samples are too small for {NAME}, which needs at least 2 channels and "
            f"{framing.min_samples / framing.rate:.2g} s"
        )
    excerpt = Excerpt.of(fetch, length, framing)
    if layout := ambisonic_layout(excerpt.samples, framing):
        result, rows = _count_in_ambisonics(fetch, length, layout, settings)
    else:
        result, rows = _count_from_microphones(fetch, length, excerpt, indices, settings, warn)
    return with_notes(result, excerpt.samples[rows], settings), rows


def _count_in_ambisonics(
    fetch: Fetch, length: int, layout: Ambisonics, settings: WidebandSettings
) -> tuple[Estimate, Array]:
    rows = np.arange(layout.to_b_format.shape[1])
    result = count_by_delays(lambda a, b: layout.to_b_format @ fetch(a, b)[rows], length, settings, virtual_spectra)
    if layout.doubt:
        note = f"the channels look like Ambisonics in {layout.doubt}, for which {NAME} was not made; B-format is safer"
        return _doubted(result, note), rows
    note = "the channels are Ambisonic, so the sources were told apart by the direction of their intensity"
    return replace(result, notes=(note, *result.notes)), rows


def _count_from_microphones(
    as_recorded: Fetch, length: int, excerpt: Excerpt, indices: Array, settings: WidebandSettings, warn: Warn
) -> tuple[Estimate, Array]:
    framing = settings.framing
    live, of_the_others = live_channels(excerpt.samples, indices)
    tones = steady_tones(framing.spectra(excerpt.samples[live[:2]]))

    def fetch_live(start: int, stop: int) -> Array:
        return as_recorded(start, stop)[live]

    # A tone's phase wanders with the room, and repeats with every period, so it shows no drift, lag or polarity.
    faults = Faults.none(len(live))
    if not tones.any() and not settings.as_recorded:
        faults = find_faults(fetch_live, length, excerpt.first_sound, framing)
    fetch = faults.taken_out(fetch_live, length, framing)
    samples = Excerpt.of(fetch, length, framing).samples if faults.are_any else excerpt.samples[live]
    spectra = framing.spectra(samples)
    rows, survey = np.arange(len(live)), Survey(spectra, framing.bins.start)
    if not settings.as_recorded:
        rows, survey = drop_unrelated_channels(spectra, framing.bins.start, indices[live], warn)

    def by_delays() -> Estimate:
        chosen = thinned(rows, spectra)
        return count_by_delays(lambda start, stop: fetch(start, stop)[chosen], length, settings)

    if not survey.is_mixed_without_delays():
        result = by_delays()
    elif survey.looks_diffuse() and (in_the_noise := by_delays()).count == 0:
        result = in_the_noise  # diffuse noise is in phase too, and is no source
    elif tones.any():
        result = _count_tones(spectra[rows][..., tones], settings)
    else:
        result = _count_by_mixing(samples[rows], spectra[rows], settings)
        faults = faults._replace(signs=np.abs(faults.signs))  # a gain may well be negative
    if tones.any() and result.count:
        note = "nearly all the sound is steady tones, which have no delays, and which one source or several may make"
        result = _doubted(result, note)
    for message in (*of_the_others, *faults.warnings(indices[live], framing)):
        warn(message)
    return result, live[rows]
