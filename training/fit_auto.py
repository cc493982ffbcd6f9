"""Fit the weights of `auto` on the families of random scenes, and write them into the package."""

import math

import numpy as np
from numpy.random import Generator

from sedan_cli.estimators.method import Settings
from sedan_cli.estimators.methods.auto.features import auto_features
from sedan_cli.estimators.spectra.background import Background
from sedan_cli.estimators.spectra.decomposition import Decomposition, decompose, decompose_covariance
from sedan_cli.estimators.spectra.linalg import adjoint
from sedan_cli.estimators.spectra.smoothing import smoothed
from training.family import Case, draw_case, log_uniform, white
from training.field_family import draw_field_case
from training.fitting import Example, Plan, fitting_command, one_row_is_true
from training.line_scenes import draw_close_pair, draw_few_smoothed, draw_smoothed_case, draw_wide_band
from training.several_family import draw_several_case
from training.wide_family import draw_wide_case

DRAWS = {
    "plain": draw_case,
    "wide": draw_wide_case,
    "field": draw_field_case,
    "several": draw_several_case,
    "close pair": draw_close_pair,
    "wide band": draw_wide_band,
}
SMOOTHED_DRAWS = {"smoothed": draw_smoothed_case, "few smoothed": draw_few_smoothed}
SHARES = {
    "plain": 0.14,
    "wide": 0.31,
    "field": 0.295,
    "several": 0.18,
    "close pair": 0.0125,
    "wide band": 0.0125,
    "smoothed": 0.033,
    "few smoothed": 0.017,
}
SEED = 1  # figures come from other seeds
SCENES = 400_000
PLAN = Plan(hidden=(96, 48), epochs=70, weight_decay=0.15, errors=one_row_is_true)
SHUFFLED_SHARE, WHITENED_SHARE = 0.15, 0.06


def example(seed: int, index: int) -> Example | None:
    rng = np.random.default_rng([seed, index, 2])
    return of_family(str(rng.choice(list(SHARES), p=list(SHARES.values()))), rng, seed, index)


def of_family(family: str, rng: Generator, seed: int, index: int) -> Example | None:
    """In a sixth, weak sources are wanted, and the sources' further components count."""
    if family in SMOOTHED_DRAWS:
        case, subarrays, forward_backward = SMOOTHED_DRAWS[family](seed, index)
        data = smoothed(_as_given(rng, case), Settings(smoothing=subarrays, forward_backward=forward_backward))
    else:
        case = DRAWS[family](seed, index)
        is_whitened = rng.random() < WHITENED_SHARE or case.background is not None
        data = _whitened(rng, case) if is_whitened else _as_given(rng, case)
    weak_sources = rng.random() < 1 / 6
    truth = case.scene.sources + weak_sources * case.companions
    if data.noise_free or truth >= data.rank or (data.whitening and truth > data.whitening.new_components):
        return None
    return Example.of(auto_features(data, weak_sources), int(truth))


def _as_given(rng: Generator, case: Case) -> Decomposition:
    """A fifth come as a covariance, half of those without N. Some others have lost their order."""
    form = rng.random()
    if form < 0.2 and "glitch" not in case.effects and case.x.shape[1] > 1:
        return decompose_covariance(case.x @ adjoint(case.x), case.x.shape[1] if form < 0.1 else None)
    return decompose(rng.permutation(case.x, axis=1) if form > 1 - SHUFFLED_SHARE else case.x)


def _whitened(rng: Generator, case: Case) -> Decomposition:
    """A scene without a background gets a white one, so any colour in its noise stands for a site that has changed."""
    if case.background is not None:
        return Background(case.background).whitened(case.x)
    sensors = len(case.x)
    background = white(rng, sensors, math.ceil(sensors * log_uniform(rng, 1.5, 200 if sensors < 32 else 20)))
    return Background(background if case.x.dtype.kind == "c" else background.real).whitened(case.x)


if __name__ == "__main__":
    fitting_command("auto", example, SCENES, SEED, PLAN)()
