"""Functions in MATLAB's language as estimators, in a real Octave."""

import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import sedan_cli
from sedan_cli.config.loading import load_experiment
from sedan_cli.plugins.catalogue import Catalogue
from tests.helpers import NEEDS_OCTAVE, ROOT, finish, start, wait_until, write_config, write_files

pytestmark = [NEEDS_OCTAVE, pytest.mark.filterwarnings("ignore:.*within a beamwidth")]
MDL = ROOT / "configs/gallery/mdl_matlab.m"
X = np.random.default_rng(0).normal(size=(4, 9, 2)) @ [1, 1j]


def write(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def function(body, path="mine.m", header="count = {}(X)"):
    return write(path, f"function {header.format(Path(path).stem)}\n{body}\nend\n")


def run(sedan, plugin="mine.m", *flags, code=0, **changes):
    config = write_config(**{"snr_db": 0, "estimators": "[mine]", "trials": 12} | changes)
    return sedan("run", config, "--plugin", plugin, "--workers", 1, "--per-trial", *flags, code=code)


def counts():
    return list(pd.read_csv("results/small.trials.csv")["count"])


def octaves():
    """Those that work in this test's folder."""
    found = psutil.process_iter(["name", "cwd"])
    return [item for item in found if "octave" in item.info["name"] and item.info["cwd"] == os.getcwd()]


@pytest.mark.slow
def test_the_gallerys_mdl_gives_the_built_in_counts_everywhere(sedan):
    scenes = {"estimators": "[mdl]", "snr_db": "[-6, 0]", "snapshots": "[6, 40]"}
    run(sedan, MDL, **scenes, trials=20)
    assert "computed 80 trials" in run(sedan, MDL, **scenes, trials=40).stdout
    trials = pd.read_csv("results/small.trials.csv").groupby("estimator")["count"].apply(list)
    assert trials["mdl_matlab"] == trials["mdl"]
    assert len(set(trials["mdl"])) > 2

    sedan("simulate", "small.yaml", "--snapshots", 40, "--snr-db", -6, "--trial", "0:39", "--out", "x.mat")
    table = sedan_cli.score("x.mat", estimators=["mdl", MDL], against="mdl")
    assert table["histogram"].nunique() == 1
    assert list(table["difference"]) == [0, 0]
    flags = ["--trial", 3, "--plugin", MDL, "--method", "mdl_matlab", "--json"]
    expected = sedan_cli.estimate_file("x.mat", trial=3, method="mdl").count
    assert json.loads(sedan("estimate", "x.mat", *flags).stdout)["count"] == expected
    assert sedan_cli.estimate_file("x.mat", trial=3, method=MDL).count == expected
    for x in sedan_cli.simulate("small.yaml", where={"N": 40, "snr": -6}, trials=10).real:
        assert sedan_cli.estimate(x, method=str(MDL)).count == sedan_cli.estimate(x, method="mdl").count
    assert "mdl_matlab" in sedan("methods", "--plugin", MDL).stdout
    table = sedan_cli.run({"M": 8, "N": 20, "r": 2, "snr": -3}, estimators=["mdl", str(MDL)], trials=30, workers=1)
    assert table["histogram"].nunique() == 1


@pytest.mark.parametrize("x", [X, X.real, X.T])
def test_the_matrix_arrives_exactly(x):
    from scipy.io import loadmat

    sedan_cli.estimate(x, method=function("save('-v6', 'seen.mat', 'X'); count = 1;"))
    seen = loadmat("seen.mat")["X"]
    assert seen.dtype == x.dtype
    np.testing.assert_array_equal(seen, x)


AS_WRITTEN = {
    "output": {"mine.m": "function k = mine(X)\nX\ndisp('a'); warning('b'); fprintf(2, 'c');\nk = 2\n"},
    "tidying": {"mine.m": "function k = mine(X)\nfclose('all'); clc; clear all; cd ..\nk = int8(2);\nend"},
    "beside": {"mine.m": "function k = mine(X)\nk = two();\nend", "two.m": "function k = two()\nk = 2;"},
    "private": {"mine.m": "function k = mine(X)\nk = two;\nend", "private/two.m": "function k = two()\nk = 2;"},
    "package": {"mine.m": "function k = mine(X)\nk = p.two();\nend", "+p/two.m": "function k = two()\nk = 2;"},
    "addpath": {
        "mine.m": "function k = mine(X)\nlib = fullfile(fileparts(mfilename('fullpath')), '..', 'lib');\n"
        "addpath(lib); k = two(); rmpath(lib);\nend",
        "../lib/two.m": "function k = two()\nk = 2;",
    },
    "cd": {"mine.m": "function k = mine(X)\ncd lib\nk = two();\ncd ..", "lib/two.m": "function k = two()\nk = 2;"},
    "chdir": {"mine.m": "function k = mine(X)\nchdir lib\nk = two();", "lib/two.m": "function k = two()\nk = 2;"},
    "path": {
        "mine.m": "function k = mine(X)\nold = path(); path(old, 'lib/octave'); k = two(); path(old);",
        "lib/octave/two.m": "function k = two()\nk = 2;",
    },
    "load": {"mine.m": "function k = mine(X)\nload k.txt\nsave copy.txt k", "k.txt": "2"},
    "fileread": {"mine.m": "function k = mine(X)\neval(fileread('k.txt'));", "k.txt": "k = 2;"},
    "pause": {"mine.m": "function k = mine(X)\npause\nk = 2;"},
    "run": {"mine.m": "function k = mine(X)\nrun('lib/two.m');", "lib/two.m": "k = 2;"},
    "computed name": {"mine.m": "function k = mine(X)\nk = feval(['t' 'wo']);", "two.m": "function k = two()\nk = 2;"},
    "Windows-1252": {"mine.m": "% Schätzer ±\r\nfunction k = ...\r\n mine(X)\r\nk = 2; % é\r\n".encode("cp1252")},
    "GBK": {"mine.m": "%{\r\n信源数估计\r\n%}\r\nfunction [k] = other(X)\r\nk = 2; % 個數廄\r\n".encode("gbk")},
    "BOM": {"mine.m": b"\xef\xbb\xbffunction k = mine(X)\nk = 2;"},
    "nested comments": {"mine.m": "%{\n%{\n%}\nfunction other(lambda)\n%}\nfunction k = mine(X)\nk = 2;"},
    "sparse": {"mine.m": "function k = mine(X)\nk = 2 * sparse(1);"},
    "no angles": {"mine.m": "function [k, degrees_of_freedom] = mine(X)\nk = 2; degrees_of_freedom = 99;"},
    "own defaults": {"mine.m": "function k = mine(X, options)\nif nargin == 1, options.k = 2; end\nk = options.k;"},
    "scores": {
        "mine.m": "function [k, cost] = mine(X, alpha, loud)\nif nargin < 2, alpha = 2; end\nk = alpha; cost = 1:9;"
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("files", AS_WRITTEN.values(), ids=AS_WRITTEN)
def test_files_as_their_authors_wrote_them_and_an_edit_to_a_helper(sedan, files):
    paths = [write(Path("my 'code' é", name), text) for name, text in files.items()]
    result = run(sedan, paths[0])
    assert counts() == [2] * 12
    assert result.output.count("\n") < 25
    if len(paths) == 1:
        return
    paths[-1].write_bytes(re.sub(rb"(^|= |\()2", rb"\g<1>3", paths[-1].read_bytes().replace(b"(2, 'c')", b"('c')")))
    assert f"{paths[-1].name} has changed" in run(sedan, paths[0]).stderr
    assert counts() == [3] * 12


@pytest.mark.slow
def test_an_unused_file_changes_nothing_and_one_that_only_the_run_reaches_does(sedan):
    function("if columns(X) == 20\n addpath('lib'); count = late();\nelse\n count = 0;\nend")
    write("lib/late.m", "function k = late()\nk = 2;")
    run(sedan)
    write("demo.m", "a syntax error (")
    assert "computed 0 trials" in run(sedan).stdout
    write("lib/late.m", "function k = late()\nk = 1;")
    run(sedan)
    assert counts() == [1] * 12


@pytest.mark.parametrize("change", [lambda: shutil.rmtree("code"), lambda: write("code/lib/two.m", "(")])
def test_the_files_travel_as_they_were_read(change):
    path = function("addpath('lib'); count = two() + one();", "code/mine.m")
    write("code/lib/two.m", "function k = two()\nk = 2;")
    write("code/private/one.m", "function k = one()\nk = 1;")
    (estimator,) = load_experiment(write_config(estimators="mine"), Catalogue([path])).estimators
    method = pickle.loads(pickle.dumps(estimator)).method()
    change()
    data = sedan_cli.estimators.spectra.decomposition.decompose(X, False)
    assert list(method.function(data, 4).counts) == [3]


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault, words",
    [
        ("helper();", r"too hard: 100% \(.*helper.m, line 3\)"),
        ("return", "undefined"),
        ("count = [1 2]; return", r"shape \(1, 2\), which is not a count"),
        ("count = 1.5; return", "not a count"),
        ("exit(3);", r"Octave ended with exit\(3\)"),
    ],
)
def test_a_fault_fails_its_trial_alone(sedan, fault, words):
    corners = sedan_cli.simulate(write_config(snr_db=0), trials=12)[:, 0, 0].real
    write("helper.m", "function helper()\n% a comment\nerror('too hard: %d%%', 100);")
    function(f"if abs(real(X(1)) - {corners[7]:.17g}) < 1e-9\n{fault}\nend\ncount = 2;")
    assert re.search(f"first failed on trial 7: .*{words}", run(sedan).stdout)
    np.testing.assert_equal(counts(), [2] * 7 + [np.nan] + [2] * 4)


@pytest.mark.parametrize(
    "name, text, words",
    [
        ("mine.m", "% a function\nX = randn(3);\nfunction k = f(X)\nk = 1;\nend", "it is a script"),
        ("mine.m", "function k = mine(X)\nk = (1;\nend", "error near line 2"),
        ("mine.m", "function k = mine(X)\nk = mdltest(X);\nend", r"'mdltest' undefined.*line 2.*package"),
        ("mine.m", "function k = mine(X)\npkg load nothing\nk = 1;\nend", "package nothing is not installed"),
        ("mine.m", "function k = mine(M, N, R)\nk = 1;\nend", r'as a call.*"k = mine\(M, N, R\)"'),
        ("mine.m", "function k = mine(X)\narguments\n X\nend\nk = 1;\nend", "line 2: Octave ignores an 'arguments'"),
        ("mine.m", "function k = mine(X)\nk = zeros(1e6);\nend", "out of memory"),
        ("mine.m", "function k = mine(X)\nk = lt(X(1), 0);\nend", "mine, line 2 compares complex numbers"),
        ("mine.m", "function mine(X)\nend", "return the count"),
        ("my-mdl.m", "function k = mine(X)\nk = 1;\nend", "rename it"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(sedan, name, text, words):
    assert re.search(words, run(sedan, write(name, text), code=2).stderr)
    assert not Path("results").exists()


@pytest.mark.slow
def test_what_only_the_run_finds_missing_stops_it_and_is_not_stored(sedan):
    function("count = 2;\nif columns(X) == 20, count = mdltest(X); end")
    assert "'mdltest' undefined" in run(sedan, code=1).stderr
    function("exit(0);")
    assert "again and again" in run(sedan, code=1).stderr


@pytest.mark.slow
def test_an_octave_that_dies_is_replaced(sedan):
    function("if columns(X) == 20 && ~exist('died', 'dir')\n mkdir('died'); kill(getpid(), 9);\nend\ncount = 2;")
    run(sedan)
    assert Path("died").exists()
    assert counts() == [2] * 12


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_octave_is_left_behind(number):
    function("if columns(X) == 20\n mkdir('busy');\n while true, end\nend\ncount = 2;")
    setup = "from sedan_cli.experiment import pool; pool.ASKING_SECONDS = 1e3"
    process = start("run", write_config(), "--plugin", "mine.m", "--workers", 1, setup=setup)
    wait_until(Path("busy").exists)
    assert octaves()
    process.send_signal(number)
    assert ("stopped, while running mine on trial 0 of" in finish(process)[1]) == (number == signal.SIGINT)
    wait_until(lambda: not octaves())


COMPARING = """cost = -[1 3 2] + 1e-14i; best = Inf; text = 'a < b'; % it's < here
for k = 1:3
  if cost(k)' < best && ~(1:2 >= k)(1) <= 1, best = cost(k); count = k; end
end
count = count + sum([cost(1) <-2, X(1)>9e9 ...  <
  numel(text) > 5]) + load('../data/zero.txt') + below(cost(1));"""


@pytest.mark.parametrize("first_line", ["", "warning('off', 'all');"])
def test_complex_numbers_are_compared_by_their_real_parts_as_in_matlab(first_line):
    write("data/zero.txt", "0")
    write("code/private/below.m", "function k = below(z)\nk = 10 * (z < 0);")
    assert sedan_cli.estimate(X, function(first_line + COMPARING, "code/mine.m")).count == 12


@pytest.mark.slow
def test_an_installed_packages_function_needs_no_loading(monkeypatch):
    for name in ("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, os.getcwd())
    fields = (
        "Name: tiny",
        "Version: 1.0",
        *(f"{key}: x" for key in ("Date", "Author", "Maintainer", "Title", "Description")),
    )
    write_files("tiny", {"DESCRIPTION": "\n".join([*fields, "Categories: x"]), "COPYING": ""})
    write("tiny/inst/seven.m", "function k = seven()\nk = 7;")
    install = f"{os.environ.get('SEDAN_OCTAVE', 'octave')} --norc -q --eval 'pkg install -local tiny.tar.gz'"
    subprocess.run(f"tar czf tiny.tar.gz tiny && {install}", shell=True, check=True, capture_output=True)
    assert sedan_cli.estimate(X, function("count = seven();")).count == 7


def test_a_function_that_never_ends_on_the_first_matrix_is_still_used(monkeypatch):
    monkeypatch.setattr("sedan_cli.plugins.matlab.function.TRY_OUT_SECONDS", 0.1)
    plugin = function("while columns(X) == 64, end\ncount = 2;")
    assert set(sedan_cli.run(write_config(estimators=None), estimators=[plugin], trials=2)["pcd"]) == {1}


def test_an_idle_octave_ends():
    sedan_cli.estimate(X, method=function("count = 1;"))
    wait_until(lambda: not octaves())
    assert sedan_cli.estimate(X, method="mine.m").count == 1


@pytest.mark.slow
def test_options_are_data_and_angles_are_scored(sedan):
    text = "'); mkdir('code'); %é"
    body = (
        "count = options.answer * (options.text(end - 2) == '%') * islogical(options.flag) * ~isfield(options, 'b');"
        "assert(options.max_sources == 5 && isequal(size(options.positions), [8 2]));\nangles_deg = [-19, 31](1:count);"
    )
    function(body, header="[count, angles_deg] = {}(X, options)")
    listed = f"[{{method: mine, answer: [1, 2], text: {json.dumps(text)}, flag: true, max_sources: 5}}]"
    run(sedan, estimators=listed, angles_deg="[-20, 30]", directions="true")
    assert counts() == [1] * 12 + [2] * 12
    assert pd.read_csv("results/small.csv")["rmse_deg"][1] == pytest.approx(1)
    assert not Path("code").exists()
    assert "did you mean 'answer'" in run(sedan, estimators="[{method: mine, anser: 1}]", code=2).stderr


def test_without_octave_the_error_says_how_to_get_it(sedan, monkeypatch):
    function("count = 1;")
    monkeypatch.setenv("SEDAN_OCTAVE", "nothing")
    assert "apt install octave" in run(sedan, code=2).stderr
    monkeypatch.setenv("SEDAN_OCTAVE", "false")
    assert "does not start as GNU Octave" in run(sedan, code=2).stderr


def docs():
    return (ROOT / "docs/matlab.md").read_text("utf-8")


@pytest.mark.slow
def test_the_docs_loop_through_simulate_and_score(sedan, saved_figures):
    route = docs().partition("## In MATLAB itself")[2]
    before, after = re.findall(r"```sh\n(.*?)```", route, re.DOTALL)
    write("sizes.yaml", re.findall(r"```yaml\n(.*?)```", route, re.DOTALL)[0])
    function("count = 2; angles = [-21; 31];", header="[count, angles] = {}(X)")
    write("loop.m", re.findall(r"```matlab\n(.*?)```", route, re.DOTALL)[0])
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = f"{before.replace('0:199', '0:9')}\n${{SEDAN_OCTAVE:-octave}} --no-gui --norc -q loop.m\n{after}"
    subprocess.run(["sh", "-ec", script], check=True, capture_output=True, env=os.environ | path)
    rows = pd.read_csv("results/score.csv").query("estimator_label == 'mine'")
    assert (list(rows["snapshots"]), list(rows["rmse_deg"])) == ([20, 50, 100], [1, 1, 1])
    assert len(pd.read_csv("results/score.against.csv")) == 6
    sedan("plot", "results", "--format", "svg")
    np.testing.assert_equal(saved_figures[0].axes[0].lines[2].get_xydata(), [[20, 1], [50, 1], [100, 1]])
