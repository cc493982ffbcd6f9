import tracemalloc

import pytest

from sedan_cli.base.errors import InputError
from sedan_cli.config.loading import load_experiment
from tests.helpers import write_config


@pytest.mark.parametrize("duty, snapshots", [("1/3", 300), ("1/7", 700), ("2/3 - 1/2", 600)])
def test_a_rounded_name_still_gives_a_whole_number(duty, snapshots):
    experiment = load_experiment(write_config(duty=duty, snapshots="100 / duty"))
    assert experiment.scenarios[0].scene.snapshots == snapshots


def test_a_result_that_is_truly_not_whole_is_refused():
    with pytest.raises(InputError, match="whole number, not 300.03"):
        load_experiment(write_config(duty="0.3333", snapshots="100 / duty"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {f"v{n}": "1:100000" for n in range(300)}},
        {"sweep": {f"v{n}": "1:10" for n in range(4400)}},
        {"snr_db": [{"random": [0, 1]}, *["0:0.001:99"] * 300]},
    ],
)
def test_a_huge_grid_is_refused_before_it_is_built(changes):
    path = write_config(**changes)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the limit of 100,000"):
            load_experiment(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
