"""How often each estimator with a stated false-alarm rate finds a source in white noise. Prints Markdown."""

from threadpoolctl import threadpool_limits

from sedan_cli.estimators.api import decide
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.decomposition import decompose
from sedan_cli.report.markup import Table, as_markdown
from sedan_cli.scenes.scene import Scene

SIZES = [(4, 20), (4, 200), (10, 300), (16, 16), (16, 400), (64, 40), (64, 80)]
NAMES = ("rmt", "sedan-threshold")


def false_alarm_rates(sensors: int, snapshots: int, real: bool, trials: int, **options: float) -> list[float]:
    methods = [(BUILT_IN[name], BUILT_IN[name].settings(options)) for name in NAMES]
    alarms = [0] * len(methods)
    for x in Scene(sensors, snapshots, 0).matrices(2026, range(trials)):
        data = decompose(x.real if real else x)
        for index, (method, settings) in enumerate(methods):
            alarms[index] += decide(data, method, settings).count > 0
    return [count / trials for count in alarms]


def main(trials: int = 20_000) -> None:
    columns = [false_alarm_rates(*size, False, trials) + false_alarm_rates(*size, True, trials) for size in SIZES]
    names = [f"{name}, {kind}" for kind in ("complex", "real") for name in NAMES]
    rows = [[name, *(f"{rate:.4f}" for rate in rates)] for name, *rates in zip(names, *columns, strict=True)]
    header = ["M × N", *(f"{sensors} × {snapshots}" for sensors, snapshots in SIZES)]
    print(as_markdown(Table(f"False alarms at a stated 0.005, in {trials:,} trials", [header], rows, 1)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
