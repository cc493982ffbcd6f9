"""`plot` gives what the command gives, as figures that a user can go on with."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib as mpl
import pytest

import sedan_cli
from sedan_cli import InputError
from tests.helpers import in_a_notebook

CONFIG = {"name": "mine", "M": 8, "N": 20, "angles": [0, 30], "snr": [-9, -6, -3], "trials": 40}
ESTIMATORS = ["mdl", "aic", {"method": "ratio", "label": "=cost $5"}]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    return sedan_cli.run(CONFIG, estimators=ESTIMATORS, out=folder, workers=1), folder / "mine.csv"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords, flags",
    [
        ({}, []),
        ({"metric": "over", "width": 3.5, "no_title": True}, ["--metric", "over", "--width", 3.5, "--no-title"]),
        ({"metric": "time", "log_y": True}, ["--metric", "time", "--log-y"]),
        ({"only": ["aic", "mdl"], "rename": {"aic": "A=B"}}, ["--only", "aic,mdl", "--rename", "aic=A=B"]),
    ],
)
def test_a_table_or_its_csv_gives_the_commands_files(sedan, run, keywords, flags):
    table, csv = run
    sedan("plot", csv, "--out", "command", "--format", "svg", *flags)
    (expected,) = Path("command").iterdir()
    for results, out in ((table, "table"), (csv, "csv")):
        assert len(sedan_cli.plot(results, out=out, format="svg", **keywords)) == 1
        assert Path(out, expected.name).read_bytes() == expected.read_bytes()


def test_a_figure_can_be_edited_and_nothing_else_changes(run):
    table, csv = run
    settings = dict(mpl.rcParams.copy())
    (figure,) = sedan_cli.plot(table[table["estimator"] != "aic"], width=3.5)
    assert [text.get_text() for text in figure.legends[0].texts] == ["MDL", "=cost $5"]
    axes = figure.axes[0]
    axes.set(xlabel=r"$\rho$", yscale="log", ylim=(0.01, 1))
    figure.savefig("edited.pdf")
    assert axes.xaxis.label.get_parse_math()
    assert all(label.get_parse_math() and label.get_fontsize() == 8 for label in axes.get_yticklabels())
    assert b"Type3" not in Path("edited.pdf").read_bytes()
    assert dict(mpl.rcParams.copy()) == settings
    assert not (csv.parent / "figures").exists()


@pytest.mark.slow
def test_plots_in_threads_leave_matplotlibs_settings_alone(run):
    settings = dict(mpl.rcParams.copy())
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda out: sedan_cli.plot(run[0], out=out, format="svg", math=out < "c"), "abcd"))
    assert dict(mpl.rcParams.copy()) == settings
    assert Path("c/mine.svg").read_bytes() == Path("d/mine.svg").read_bytes()


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(run):
    program = f"import sedan_cli; figures = sedan_cli.plot({str(run[1])!r})"
    outputs = in_a_notebook(program, program, "figures[0]")
    assert [sum("image/png" in output.get("data", ()) for output in cell) for cell in outputs] == [1, 1, 1]


def test_a_result_that_makes_only_a_table_says_so(run):
    two_values = run[0].query("snr_db > -9")
    with pytest.warns(UserWarning, match="a table and not a figure"):
        assert sedan_cli.plot(two_values) == []
    assert len(sedan_cli.plot(two_values, x="snr_db")) == 1
    sedan_cli.plot(two_values, out="tables")
    assert sorted(path.name for path in Path("tables").iterdir()) == ["mine.md", "mine.tex"]


def test_mistakes_name_their_cause(run):
    table = run[0]
    for results, keywords, words in (
        (table, {"metric": "ovre"}, "did you mean 'over'"),
        (table, {"rename": {"mld": "M"}}, "did you mean 'mdl'"),
        (table.drop(columns="sensors"), {}, "lost its column 'sensors'"),
        (table[:0], {}, "no rows"),
        ("missing.csv", {}, "no such file"),
    ):
        with pytest.raises(InputError, match=words):
            sedan_cli.plot(results, **keywords)
