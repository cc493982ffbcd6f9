"""Rivals against their authors' or other people's implementations, on scenes where the counts vary."""

import numpy as np
import pytest
from dyson_equalizer.dyson_equalizer import DysonEqualizer
from screenot.ScreeNOT import adaptiveHardThresholding
from sklearn.decomposition import PCA

from sedan_cli import estimate
from tests.helpers import matrix


def scenes(shape):
    return [matrix(*shape, 1 + trial % 4, -12.0 + trial, ["iid", "dcn"][trial % 2], trial) for trial in range(24)]


def assert_same_counts(matrices, name, theirs):
    counts = [estimate(x, name).count for x in matrices]
    assert counts == list(map(theirs, matrices))
    assert len(set(counts)) > 2


@pytest.mark.parametrize("shape", [(20, 60), (40, 21), (24, 24)])
def test_dyson(shape):
    matrices = [x.real for x in scenes(shape)]
    assert_same_counts(matrices, "dyson", lambda x: DysonEqualizer(x).compute().r_hat)
    scaled = np.linalg.svd(DysonEqualizer(matrices[9]).compute().Y_hat, compute_uv=False)
    np.testing.assert_allclose(estimate(matrices[9], "dyson").scores, scaled[:-1] / np.sqrt(shape).sum(), rtol=1e-7)


@pytest.mark.parametrize("shape", [(20, 60), (40, 21), (24, 24)])
@pytest.mark.parametrize("real", [False, True])
def test_screenot(shape, real):
    matrices, k = [x.real if real else x for x in scenes(shape)], (min(shape) - 2) // 2
    assert_same_counts(matrices, "screenot", lambda x: adaptiveHardThresholding(x, k)[2])
    threshold = adaptiveHardThresholding(matrices[9], k)[1]
    expected = np.linalg.svd(matrices[9], compute_uv=False)[:k] / threshold
    np.testing.assert_allclose(estimate(matrices[9], "screenot").scores, expected, rtol=1e-5)


@pytest.mark.parametrize("shape", [(20, 60), (8, 200), (24, 26)])
def test_minka(shape):
    centred = [x.real - x.real.mean(axis=1, keepdims=True) for x in scenes(shape)]
    assert_same_counts(centred, "minka", lambda x: PCA("mle").fit(x.T).n_components_)
