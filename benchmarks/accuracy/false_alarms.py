"""How often each estimator with a stated false-alarm rate finds a source in white noise. Prints Markdown."""

import numpy as np
from threadpoolctl import threadpool_limits

from sedan_cli.estimators.deciding import decide
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.decomposition import decompose_stack
from sedan_cli.report.markup import Table, as_markdown
from sedan_cli.scenes.drawing import draw_matrices
from sedan_cli.scenes.scene import Scene

SIZES = [(4, 20), (4, 200), (10, 300), (16, 16), (16, 400), (64, 40), (64, 80)]
STACK = 100
NAMES = ("rmt", "sedan-threshold", "shrinkage")


def false_alarm_rates(sensors: int, snapshots: int, real: bool, trials: int, **options: float) -> list[float]:
    scene, alarms = Scene(sensors, snapshots, 0), np.zeros(len(NAMES))
    for start in range(0, trials, STACK):
        x = draw_matrices(scene, 2026, range(start, min(start + STACK, trials)))
        for _, data in decompose_stack(x.real if real else x, with_vectors=True):
            for index, method in enumerate(map(BUILT_IN.__getitem__, NAMES)):
                alarms[index] += np.count_nonzero(decide(data, method, method.settings(options)).counts)
    return list(alarms / trials)


def main(trials: int = 20_000) -> None:
    columns = [false_alarm_rates(*size, False, trials) + false_alarm_rates(*size, True, trials) for size in SIZES]
    names = [f"{name}, {kind}" for kind in ("complex", "real") for name in NAMES]
    rows = [[name, *(f"{rate:.4f}" for rate in rates)] for name, *rates in zip(names, *columns, strict=True)]
    header = ["M × N", *(f"{sensors} × {snapshots}" for sensors, snapshots in SIZES)]
    print(as_markdown(Table(f"False alarms at a stated 0.005, in {trials:,} trials", [header], rows, 1)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
