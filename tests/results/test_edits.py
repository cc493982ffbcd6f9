"""A run gives the bytes of a first run in an empty folder, whatever was edited in between."""

import hashlib
import os
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import sedan_cli
from sedan_cli.config.loading import load_experiment
from sedan_cli.experiment.batch import SceneBatch, run_batch
from sedan_cli.plugins.catalogue import Catalogue
from tests.helpers import NEEDS_OCTAVE, ROOT, finish, read_rows, start, write_config, write_plugin

NETWORK = "int((data.eigenvalues > MARGIN * np.median(data.eigenvalues)).sum())"
LOADS_WEIGHTS = "import numpy as np; MARGIN = np.load(os.path.join(os.path.dirname(__file__), 'weights.npy'))"


@pytest.fixture
def run(sedan):
    """Run a plugin on one easy scene. Return the trials computed, its PCD and the notes."""

    def run(*flags, plugin="mine.py", out="results"):
        config = write_config(snapshots=100, angles_deg="[-20, 30]", snr_db=5, estimators="mdl", trials=40)
        result = sedan("run", config, "--plugin", plugin, "--out", out, "--workers", 1, *flags)
        notes = [line for line in result.stderr.splitlines() if line.startswith(("note", "warning"))]
        return int(re.search(r"computed (\d+)", result.stdout)[1]), read_rows(f"{out}/small.csv")[1]["pcd"], notes

    return run


def test_a_network_that_is_trained_again(run):
    write_plugin(f"return {NETWORK}", head=LOADS_WEIGHTS)
    np.save("weights.npy", 1000.0)
    assert run() == (40, "0", [])
    np.save("weights.npy", 3.0)
    why = "note: the stored trials of mine are not used, since weights.npy has changed"
    assert run("--trials", 80) == (80, "1", [why])
    np.save("weights.npy", 1000.0)
    assert run() == (0, "0", [])


def test_neither_a_move_nor_an_unrelated_file_nor_a_log_costs_a_trial(run):
    log = "print(time.time(), file=open(os.path.join(os.path.dirname(__file__), 'log.txt'), 'a'))"
    write_plugin(f"{log}; return {NETWORK}", head=LOADS_WEIGHTS)
    np.save("weights.npy", 3.0)
    assert run() == (40, "1", [])
    Path("moved").mkdir()
    for name in ("mine.py", "weights.npy", "log.txt", "results"):
        shutil.move(name, "moved")
    Path("moved/notes.py").write_text("unrelated = True")
    np.save("moved/other.npy", 1)
    assert run(plugin="moved/mine.py", out="moved/results") == (0, "1", [])


def test_a_file_that_appears_or_goes(run):
    write_plugin("return int(open(FILE).read()) if os.path.exists(FILE) else 2", head="FILE = __file__ + '.txt'")
    run()
    Path("mine.py.txt").write_text("2")
    assert run()[::2] == (
        40,
        ["note: the stored trials of mine are not used, since mine.py.txt is read now, and was not then"],
    )
    Path("mine.py.txt").unlink()
    assert run() == (0, "1", [])


@pytest.mark.slow
@pytest.mark.usefixtures("new_workers")
def test_the_replay_finds_what_no_file_shows_and_undoing_it_brings_the_trials_back(run, monkeypatch):
    write_plugin("return int(os.environ['ANSWER'])")
    monkeypatch.setenv("ANSWER", "2")
    assert run() == (40, "1", [])
    monkeypatch.setenv("ANSWER", "3")
    computed, pcd, (note,) = run()
    assert (computed, pcd) == (40, "0")
    assert re.search(r"mine are not used, since trial \d+ of scene \w+ gives another result now", note)
    monkeypatch.setenv("ANSWER", "2")
    assert run() == (0, "1", [])


def test_the_replay_looks_at_a_count_that_one_trial_in_thousands_has(run):
    """Python cannot see that a folder's existence was asked for."""
    write_plugin("return 2 + (data.x[0, 0].real > 6 and not os.path.isdir(__file__ + '.off'))")
    assert 0.999 < float(run("--trials", 5000)[1]) < 1
    Path("mine.py.off").mkdir()
    assert run("--trials", 5000)[:2] == (5000, "1")


def test_an_estimator_that_is_not_repeatable_goes_by_its_files(run):
    write_plugin("return os.urandom(1)[0] % 7")
    _, pcd, _ = run()
    computed, same_pcd, (note,) = run()
    assert (computed, same_pcd) == (0, pcd)
    assert "mine is not repeatable" in note
    write_plugin("return os.urandom(1)[0] % 6")
    assert run()[0] == 40


def test_weights_that_a_library_reads_from_c(run):
    import h5py

    write_plugin("return 2", head="import h5py; h5py.File(os.path.join(os.path.dirname(__file__), 'w.h5')).close()")
    for weight in (1, 2):
        with h5py.File("w.h5", "w") as file:
            file["w"] = weight
        assert run()[0] == 40


def test_a_file_that_is_edited_during_a_run_stops_it(sedan):
    edits = "os.path.exists(FILE) and data.x[0, 0].real > 3 and os.posix_spawnp('sh', ['sh', '-c', EDIT], os.environ)"
    head = "FILE = __file__ + '.txt'; EDIT = f'echo 3 > {FILE}.new; mv {FILE}.new {FILE}'"
    waits = "while child and open(FILE).read() == '2': time.sleep(0.01)"
    plugin = write_plugin(f"child = {edits}\n    {waits}\n    return int(open(FILE).read())", head=head)
    Path("mine.py.txt").write_text("2")
    config = write_config(snr_db=0, estimators="mine", trials=500)
    assert "changed during the run" in sedan("run", config, "--plugin", plugin, "--workers", 1, code=1).stderr
    sedan("run", config, "--plugin", plugin, "--workers", 1)
    assert read_rows("results/small.csv")[0]["histogram"] == "3=500"


def test_weights_are_hashed_once_however_often_they_are_read(monkeypatch):
    hashed, file_digest = [], hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda file, kind: hashed.append(file.name) or file_digest(file, kind))
    np.save("weights.npy", 2)
    plugin = write_plugin("import numpy; return numpy.load('weights.npy')")
    experiment = load_experiment(write_config(estimators="mine"), Catalogue([plugin]))
    for scenario in experiment.scenarios:
        (usage,) = run_batch(SceneBatch(scenario.scene, 0, range(5), tuple(experiment.estimators))).usage.values()
        assert {read.file.name for read in usage.reads} == {"weights.npy"}
    assert hashed == [os.path.abspath("weights.npy")]


@pytest.mark.slow
def test_an_edit_to_a_built_in_estimator_in_a_clone():
    shutil.copytree(ROOT / "sedan_cli", "clone/sedan_cli")
    environment = os.environ | {"PYTHONPATH": str(Path("clone").resolve())}
    # Matrices this large need only the draw compiled, which keeps the test quick.
    config = write_config(sensors=70, snapshots=70, snr_db=10, angles_deg="[0, 40]", estimators="ratio", trials=2)

    def run(*flags):
        output, errors = finish(start("run", config, "--workers", 1, *flags, env=environment))
        return re.search(r"computed (\d+)", output)[1], read_rows("results/small.csv")[0]["pcd"], errors

    assert run()[:2] == ("2", "1")
    registry = Path("clone/sedan_cli/estimators/registry.py")
    original = registry.read_text("utf-8")
    registry.write_text(f"{original}\nobject.__setattr__(BUILT_IN['ratio'], 'function', lambda *_: 1 / 0)\n", "utf-8")
    computed, pcd, errors = run("--trials", 3)
    assert (computed, pcd) == ("3", "0")
    assert "ratio are not used, since clone/sedan_cli/estimators/registry.py has changed" in errors
    registry.write_text(original, "utf-8")
    assert run()[:2] == ("0", "1")


def test_fresh_keeps_a_longer_configs_trials_if_they_agree(run):
    write_plugin("return 2 + os.path.isdir(__file__ + '.on')")
    run("--trials", 100)
    assert run("--fresh")[0] == 40
    assert run("--trials", 100) == (0, "1", [])
    Path("mine.py.on").mkdir()
    run("--fresh")
    assert run("--trials", 100)[:2] == (60, "0")


# Each count is 2, plus one for each level that the matrix's first entry exceeds. The levels lie in the code, a helper,
# a data file and an option.
LANGUAGES = {
    "mine.py": {
        "mine.py": """
import os, sedan_cli
@sedan_cli.estimator
def mine(data, level=9.0):
    import helper
    with open(os.path.join(os.path.dirname(__file__), "level.txt")) as file:
        return 2 + sum(data.x[0, 0].real > each for each in ({code}, helper.LEVEL, float(file.read()), level))
""",
        "helper.py": "LEVEL = {helper}",
        "level.txt": "{data}",
    },
    "mine.m": {
        "mine.m": """function count = mine(X, options)
count = 2 + sum(real(X(1)) > [{code}, helper(), load('level.txt'), options.level]);""",
        "helper.m": "function level = helper()\nlevel = {helper};",
        "level.txt": "{data}",
    },
}
SCENE = {"sensors": 3, "snapshots": 4, "angles_deg": "[-20, 30]", "snr_db": 0}


@pytest.mark.slow
@pytest.mark.parametrize("plugin, seed", [("mine.py", 0), pytest.param("mine.m", 4, marks=NEEDS_OCTAVE)])
def test_any_sequence_of_edits_and_runs(sedan, plugin, seed):

    rng = random.Random(seed)
    second, first = np.sort(sedan_cli.simulate(write_config(**SCENE), trials=1000)[:, 0, 0].real)[-2:]
    never, one_in_a_thousand, often = 99.0, round((first + second) / 2, 6), 1.0
    choices = dict.fromkeys(("code", "helper", "data", "option"), (never, one_in_a_thousand, often))
    choices["trials"] = (1000, 1100, 300)
    history = [{name: values[0] for name, values in choices.items()}]
    for edited in rng.sample([*choices, "undo", "undo"], 7):
        if edited == "undo":
            history.append(rng.choice(history))
        else:
            history.append(history[-1] | {edited: rng.choices(choices[edited][1:], (3, 1))[0]})

    expected = {}
    for state in history:
        for name, text in LANGUAGES[plugin].items():
            Path(name).write_text(text.format(**state))
        listed = f"[{{method: mine, level: {state['option']}}}]"
        command = ["run", write_config(**SCENE, estimators=listed, trials=state["trials"]), "--plugin", plugin]
        output = sedan(*command, "--workers", 1).stdout
        if str(state) in expected:
            assert "computed 0 trials" in output
        else:
            sedan(*command, "--workers", 1, "--out", f"empty{len(expected)}")
            expected[str(state)] = Path(f"empty{len(expected)}/small.csv").read_bytes()
        assert Path("results/small.csv").read_bytes() == expected[str(state)], history
    assert len(set(expected.values())) >= 4
    assert not list(Path("results").glob("*~"))
