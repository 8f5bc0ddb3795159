"""The short form, the full one and the notebook's. `conftest.py` holds each print to a screen."""

import pickle
import re
from dataclasses import dataclass, replace
from xml.etree import ElementTree

import numpy as np
import pytest
import surface
from support import assert_one_screen, strict_json

import circjax
from circjax._shared.results import Result, Table, screen, sections
from circjax.cli import main

HINT = "For the rest, use .full()"


@dataclass(repr=False)
class Made(Result):
    blocks: list

    def _sections(self):
        return {"all": self.blocks}


def counting(rows, columns=2):
    return Table([f"column {j}" for j in range(columns)], [[i] * columns for i in range(rows)])


@pytest.fixture(scope="module")
def comparison():
    return circjax.compare(circjax.datasets.sand_point(), [2], [2])


@pytest.fixture
def printed(capsys):
    def call(*words):
        assert main(list(words)) == 0
        return capsys.readouterr().out

    return call


def test_what_fits_is_printed_whole_and_without_a_hint():
    result = Made(["The answer.", counting(32)])
    assert str(result) == repr(result) == result.full() and len(str(result).splitlines()) == 35
    assert str(Made(["The answer.", counting(33)])).endswith(f"... and 3 more rows\n{HINT}")


def test_the_longest_table_is_cut_and_the_words_stay():
    result = Made(["The answer.", counting(4), counting(500), "A warning. " * 30])
    answer, short, long, warning = str(result).split("\n\n")
    assert (answer, short) == ("The answer.", str(counting(4))) and warning.count("warning") == 30
    _, *rows, rest = long.splitlines()
    assert rest == f"... and {500 - len(rows)} more rows" and rows[0].startswith("0")
    assert str(counting(500)) in result.full()


def test_a_wide_table_names_the_columns_that_it_leaves_out():
    *rows, rest, hint = str(Made([counting(2, 11)])).splitlines()
    assert max(map(len, rows)) <= 100 and hint == HINT
    assert rest == "... and columns for column 10"


@pytest.mark.parametrize("blocks", [["word " * 2000], ["A note."] * 50, [counting(9)] * 12])
def test_words_are_cut_only_with_a_warning(blocks):
    *shown, cut, hint = screen(Made(blocks)).splitlines()
    assert 30 <= sum(-(-len(line) // 100) or 1 for line in shown) <= 33
    assert "may include warnings" in cut and hint == HINT


def test_a_comparison_gives_its_answer_first_and_keeps_its_caveats(comparison):
    first, second, *_, last = (text := str(comparison)).splitlines()
    assert re.match(r"The wind blows mainly from 3\d\d\.\d° N", first) and last == HINT
    assert second.startswith("Best model: mixture 2")
    effective = f"count as {comparison.dependence.effective_rows:.0f} independent ones, which is"
    assert all(words in text for words in ('are "from"', "674 calm", effective))
    assert "MAPE" not in text


def test_a_best_model_that_is_in_doubt_says_so_at_the_top(comparison):
    copy = pickle.loads(pickle.dumps(comparison))
    copy.best.at_bound = True
    copy.scores["nnts 2"] = copy.scores["nnts 2"]._replace(standard_error=1e6)
    answer = str(copy).split("\n\n")[0]
    assert "at its bound" in answer and "within one standard error: nnts 2." in answer


def test_the_full_form_loses_nothing(comparison):
    full = comparison.full()
    assert all(str(block) in full for part in sections(comparison).values() for block in part)
    assert all(fit.name in full for fit in comparison.models) and "For the rest" not in full
    assert repr(full) == full == pickle.loads(pickle.dumps(full))
    many = circjax.describe(np.random.default_rng(0).vonmises(0, 1, (40, 50)), axis=-1)
    assert str(many).endswith(f"20 more rows\n{HINT}") and len(many.full().splitlines()) == 41


def test_a_notebook_gets_tables_and_no_markup_from_the_data(comparison):
    name = "<script>a & b</script>"
    made = Made([name, Table([name], [[name]], name)])
    page = ElementTree.fromstring(f"<body>{made._repr_html_()}</body>")
    assert [page.find(f".//{tag}").text for tag in ("p", "h3", "th", "td")] == [name] * 4
    for shown, rows in ((comparison, 4), (comparison.full(), len(comparison.models))):
        tables = ElementTree.fromstring(f"<body>{shown._repr_html_()}</body>").findall(".//table")
        (ranking,) = (table for table in tables if table.find(".//th").text == "model")
        assert len(ranking) == 1 + rows and ranking.find(".//td").text == "mixture 2"


def test_a_study_of_many_cells_gives_their_range_and_points_to_the_whole():
    one = circjax.study.kappa_estimators([2], [10], replicates=16)
    cells = [one.conditions[0] | {"n": n} for n in range(100)]
    figures = [[row | {"bias": n / 100} for row in one.figures[0]] for n in range(100)]
    study = replace(one, conditions=cells, figures=figures)
    assert re.search(r"over the 100 cells\n.*\nexact +0 to 0.99 ", str(study))
    assert re.search(r"\.\.\. and 3\d\d more rows", str(study)) and str(study).endswith(HINT)
    assert len(re.findall("(?m)^exact ", study.full())) == 100


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("lfrm", "posterior")))
        for name in surface.COMMANDS
    ],
)
def test_a_command_prints_one_screen_unless_it_is_asked_for_more(printed, command):
    file, options = surface.COMMANDS[command]
    words = [*command.split(), *filter(None, [file]), *options.removesuffix("--csv").split()]
    short, full = printed(*words), printed(*words, "--full")
    assert_one_screen(short)
    assert short.endswith("For the rest, use --full\n") and "For the rest" not in full
    assert len(full) > len(short)


def test_every_hour_has_its_line_and_json_is_the_same_in_full(printed):
    words = "describe", surface.SAND_POINT, "--by", "hour"
    assert re.findall(r"(?m)^(\d\d):00 ", printed(*words)) == [f"{h:02}" for h in range(24)]
    assert printed(*words, "--full").count("kurtosis") == 25
    assert strict_json(printed(*words, "--json", "--full")) == strict_json(
        printed(*words, "--json")
    )


@pytest.mark.slow
def test_the_demo_is_a_short_tour(printed, tmp_path):
    text = printed("demo", "--output", str(tmp_path))
    assert_one_screen(text)
    assert text.count("== ") == 3 and "MAPE" in (tmp_path / "report.html").read_text()
