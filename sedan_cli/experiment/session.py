"""Run experiments into a folder: all that ``sedan run`` and `sedan_cli.run` have in common."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sedan_cli.base.errors import InputError, error_context
from sedan_cli.base.files import write_text
from sedan_cli.base.process import usable_cpus
from sedan_cli.config.estimators import EstimatorSpec
from sedan_cli.config.loading import Experiment
from sedan_cli.config.warnings import config_warnings
from sedan_cli.experiment import export, summary
from sedan_cli.experiment.cluster import Cluster
from sedan_cli.experiment.export import result_text
from sedan_cli.experiment.interrupts import InterruptedRunError, StopRequest
from sedan_cli.experiment.paired import Difference, outdated_differences, paired_differences, paired_text
from sedan_cli.experiment.pool import LocalPool
from sedan_cli.experiment.provenance import package_fingerprint
from sedan_cli.experiment.runner import (
    MAX_REPEATS,
    Runner,
    Workers,
    all_series,
    computed_by_other_code,
    match_to_plugins,
    stored_tallies,
    trials_vanish,
)
from sedan_cli.experiment.store import Store

Say = Callable[[str], None]


@dataclass(frozen=True)
class Session:
    out: Path
    say: Say
    note: Say
    warn: Say
    workers: int | None = None
    scheduler: str | None = None
    fresh: bool = False
    per_trial: bool = False
    against: str | None = None

    def run(self, experiments: Sequence[Experiment]) -> list[list[list[Difference | None]]]:
        """Write each experiment's files, and return its paired differences, if those were asked for."""
        self._require_own_outputs(experiments)
        with error_context("--against"):
            references = [None if self.against is None else item.estimator(self.against) for item in experiments]
        pool: Workers = LocalPool(self.workers or usable_cpus()) if self.scheduler is None else Cluster(self.scheduler)
        differences = []
        with closing(pool), closing(Store(self.out, self.warn)) as store, StopRequest() as stop:
            for experiment in experiments:
                match_to_plugins(store, experiment)
            if self.fresh:
                store.forget(key for e in experiments for item in e.scenarios for key in all_series(e, item.scene))
            for experiment, reference in zip(experiments, references, strict=True):
                try:
                    differences.append(self._run_one(experiment, reference, store, pool, stop))
                except InterruptedRunError:
                    self.warn(f"stopped before the files of {experiment.name} were up to date")
                    raise
                if stop.signal:
                    raise InterruptedRunError(stop.signal)
        return differences

    def _require_own_outputs(self, experiments: Sequence[Experiment]) -> None:
        owners: dict[str, Experiment] = {}
        for experiment in experiments:
            paths = export.Outputs.of(experiment, self.out)
            for path in paths:
                if (owner := owners.setdefault(path.name.casefold(), experiment)) is not experiment:
                    raise InputError(
                        f"{owner.path} and {experiment.path} would both write {path.name}; change one 'name'"
                    )
            is_written = {paths.trials: self.per_trial, paths.against: self.against is not None}
            export.require_replaceable(path for path in paths if is_written.get(path, True))

    def _run_one(
        self, experiment: Experiment, reference: EstimatorSpec | None, store: Store, pool: Workers, stop: StopRequest
    ) -> list[list[Difference | None]]:
        self.say("\n".join(summary.grid_lines(experiment)))
        for message in config_warnings(experiment):
            self.warn(message)
        code = package_fingerprint()
        paths = export.Outputs.of(experiment, self.out)
        earlier = export.earlier_record(paths)
        same_seed = earlier.get("seed", experiment.seed) == experiment.seed
        workers = list(earlier.get("worker_versions", ())) if same_seed and not self.fresh else []
        began, computed = time.monotonic(), 0
        for _ in range(MAX_REPEATS):
            computed += Runner(experiment, store, pool, workers).run(stop)
            tallies, complete = stored_tallies(store, experiment)
            # Another run's --fresh can take trials away in the meantime.
            if complete or stop():
                break
        else:
            raise trials_vanish(store)
        if not any(tally.trials for row in tallies for tally in row):
            return []
        lost = export.write_result(paths.csv, result_text(experiment, tallies))
        export.export_record(experiment, complete, workers, paths)
        export.export_times(experiment, tallies, store, paths)
        if self.per_trial:
            export.export_trials(experiment, tallies, store, paths)
        wrote = f"{paths.csv} and {paths.trials}" if self.per_trial else str(paths.csv)
        if not complete:
            wrote += " (partial)"
        self.say(f"{experiment.name}: computed {computed} trials in {time.monotonic() - began:.1f} s; wrote {wrote}")
        self.say("\n".join(summary.result_lines(experiment, tallies)))
        differences = paired_differences(experiment, tallies, store, reference) if reference else []
        if reference:
            write_text(paths.against, paired_text(experiment, reference, differences))
            self.say("\n".join(summary.paired_lines(experiment, reference, differences, paths.against)))
        elif stale := outdated_differences(paths.against, paths.csv):
            self.warn(stale)
        for message in (
            *summary.failure_warnings(experiment, tallies),
            *summary.other_code_warnings(experiment, computed_by_other_code(store, experiment, tallies, code)),
            *summary.replacement_warnings(experiment, paths.csv, earlier, lost),
        ):
            self.warn(message)
        if not self.per_trial and export.has_other_trials(experiment, tallies, store, paths):
            self.warn(f"{paths.trials} is from an earlier run, and disagrees with {paths.csv}; --per-trial renews it")
        if uncounted := sum(tally.histogram is None for row in tallies for tally in row):
            self.note(
                f"mean_count and the other counts are blank in {uncounted} rows, whose trials were stored without them "
                "(store format 1); --fresh computes them again"
            )
        return differences
