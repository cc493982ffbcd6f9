"""Speed and memory, as ratios within one run. Exits 1 if a target is missed."""

import sys
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed import calls, decompositions, many_parts, recordings, trials

GROUPS = (
    decompositions.decompositions,
    decompositions.first_run,
    trials.estimators,
    trials.plane_waves,
    trials.small_arrays,
    trials.batched_plugin,
    trials.dependencies,
    trials.fair_times,
    trials.worker_memory,
    trials.exports,
    trials.runs,
    trials.second_run,
    trials.scores,
    calls.calls,
    trials.plots,
    recordings.start_up,
    recordings.long_captures,
    recordings.repairs,
    recordings.lag_check,
    many_parts.many_parts,
    recordings.wideband,
)


def main(names: list[str]) -> int:
    missed = False
    for group in GROUPS:
        if not names or group.__name__ in names:
            with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
                for figure in group(Path(folder)):
                    target = f"≥ {figure.at_least}" if figure.at_least else f"≤ {figure.at_most}"
                    verdict = "ok" if figure.met else "MISSED"
                    print(f"{figure.name:58}{figure.value:8.2f}  {target:7}{verdict:8}{figure.detail}", flush=True)
                    missed |= not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
