import numpy as np
import pytest

import sedan_cli
from tests.helpers import matrix


def projected(x, rank):
    basis = np.linalg.qr(matrix(len(x), rank, 0, trial=9))[0]
    return basis @ (basis.conj().T @ x)


@pytest.mark.parametrize("sources, rank", [(1, 5), (3, 14), (6, 16)])
def test_noise_that_was_projected_is_still_noise(sources, rank):
    x = projected(matrix(32, 2000, sources, 15.0, angles_deg=tuple(range(-40, 50, 15))[:sources]), rank)
    for result in (sedan_cli.estimate(x), sedan_cli.estimate_covariance(x @ x.conj().T, snapshots=2000)):
        assert result.count == sources
        assert f"rank {rank} of 32" in result.notes[-1]


@pytest.mark.parametrize("rank", [1, 2, 3, 5, 8, 16])
def test_without_noise_the_rank_is_the_count(rank):
    powers = np.geomspace(1, 0.01, rank)
    assert sedan_cli.estimate(matrix(32, rank, 0) * powers @ matrix(rank, 200, 0, trial=1)).count == rank


def test_a_covariance_of_low_rank_is_uncertain_until_its_snapshots_are_given():
    x = matrix(32, 3, 1, 0.0)
    result = sedan_cli.estimate_covariance(x @ x.conj().T)
    assert result.probabilities[result.count] < 0.7
    assert result.runner_up is not None
    assert "--snapshots" in result.notes[0]
    assert sedan_cli.estimate_covariance(x @ x.conj().T, snapshots=100).probabilities[3] == 1
