"""How often `auto` is right, or at least says that it is unsure, on the scenes of configs/hardware.yaml."""

from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from sedan_cli import estimate
from sedan_cli.config.loading import load_experiment
from sedan_cli.estimators.result import CLOSE_CLARITY
from sedan_cli.scenes.drawing import draw_matrix

HARDWARE = Path(__file__).parents[2] / "configs" / "hardware.yaml"
# Its parts are independent, so it is a close pair in all but name.
TWO_ANSWERS = ["one-wide-source"]


def outcomes(trials: int) -> pd.DataFrame:
    """For each scene, the shares of trials that are right, right or runner-up, and wrong without being close."""
    experiment, rows = load_experiment(HARDWARE), []
    for scenario in experiment.scenarios:
        for trial in range(trials):
            result, truth = estimate(draw_matrix(scenario.scene, experiment.seed, trial)), scenario.scene.sources
            confident = result.count != truth and result.clarity >= CLOSE_CLARITY
            rows.append((scenario.label, result.count == truth, truth in (result.count, result.runner_up), confident))
    table = pd.DataFrame(rows, columns=["scene", "right", "either", "confidently wrong"])
    return table.groupby("scene", sort=False).mean()


if __name__ == "__main__":
    with threadpool_limits(1):
        shares = outcomes(1000)
    print(shares.round(3), shares.drop(TWO_ANSWERS).agg(["mean", "min"]).round(4), shares.mean().round(4), sep="\n")
