"""The time per trial, on a clock that only the test advances."""

import json
from pathlib import Path

import pytest

import sedan_cli
from sedan_cli.config.loading import load_experiment
from sedan_cli.experiment import batch
from sedan_cli.results.columns import TIME_FIELDS
from tests.helpers import write_config


@pytest.mark.parametrize("listed", ["[aic, mdl]", "[mdl, aic]"])
def test_going_first_or_sharing_work_changes_no_estimators_time(monkeypatch, listed):
    """Decomposing takes 100 ticks. Counting takes 10, and 3 more for the first after that. Shared work takes 20."""
    clock = {"now": 0, "is_cold": False}
    decompose_stack, count_each = batch.decompose_stack, batch.count_each

    def decompose(*arguments):
        clock.update(now=clock["now"] + 100, is_cold=True)
        return decompose_stack(*arguments)

    def count(data, *arguments):
        data.shared("work", lambda: clock.update(now=clock["now"] + 20))
        clock.update(now=clock["now"] + 10 + 3 * clock["is_cold"], is_cold=False)
        return count_each(data, *arguments)

    monkeypatch.setattr(batch, "time", type("Clock", (), {"perf_counter": lambda: 1e-6 * clock["now"]}))
    monkeypatch.setattr(batch, "decompose_stack", decompose)
    monkeypatch.setattr(batch, "count_each", count)
    experiment = load_experiment(write_config(estimators=listed))
    result = batch.run_batch(
        batch.SceneBatch(experiment.scenarios[0].scene, 0, range(100), tuple(experiment.estimators))
    )
    ticks = [[round(1e6 * timing.seconds) for timing in computed.timings] for computed in result.computed]
    assert ticks == [[133, 130, 133, 130, 133], [130, 133, 130, 133, 130]]


def test_the_same_trials_are_timed_wherever_a_batch_was_cut():
    experiment = load_experiment(write_config())
    rest = batch.SceneBatch(experiment.scenarios[0].scene, 0, range(37, 100), tuple(experiment.estimators))
    assert [timing.trials for timing in batch.run_batch(rest).computed[0].timings] == [3]


def test_the_table_and_curves_show_the_timed_trials_and_their_spread(sedan):
    sedan("run", write_config(estimators="[mdl, aic, ratio]", trials=300))
    path = Path("results/small.times.json")
    times = json.loads(path.read_text())
    assert times["timed_trials"] == [40] * 9
    assert all(0 < low <= median <= high for median, low, high, _ in zip(*map(times.get, TIME_FIELDS), strict=True))
    (figure,) = sedan_cli.plot("results", metric="time")
    assert "median of 40 timed trials, with bands between the quartiles" in figure.get_suptitle().replace("\n", " ")
    assert len(figure.axes[0].collections) == 3

    sedan("run", write_config(estimators="[mdl, aic, ratio]", trials=300, snr_db=0))
    seconds = [[1.234e-5, 1.3e-5, 1.44e-5], [1.2e-5, 1.24e-5, 1.4e-5], [1.26e-5, 1.4e-5, 1.5e-5], [40] * 3]
    path.write_text(json.dumps(json.loads(path.read_text()) | dict(zip(TIME_FIELDS, seconds, strict=True))))
    sedan("plot", "results", "--metric", "time")
    _, caption, _, _, _, *rows = Path("results/figures/small_time.md").read_text("utf-8").replace("\\", "").splitlines()
    assert "median of 40 timed trials" in caption
    assert "300" not in caption
    assert rows == [
        "| MDL | **0.012 [0.012, 0.013]** |",
        "| AIC | **0.013 [0.012, 0.014]** |",
        "| Eigenvalue ratio | 0.014 [0.014, 0.015] |",
    ]
