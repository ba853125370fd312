"""Summary rows and legends are left out aloud, and readings among them are kept."""

import csv
from datetime import timedelta

import openpyxl
import pytest
from logs import STATES, chain, clock, fitted, levels, walk, write
from pytest import approx

from goal_env import InputError

WALK, BINS = walk(), [3, 6]
TIMES = clock(400, timedelta(hours=1))
ROWS = [(t.month, t.day, t.hour, level) for t, level in zip(TIMES, levels(WALK), strict=True)]
STAMPED = list(zip(TIMES, levels(WALK), WALK, strict=True))
HEADER = "Month,Day,Hour,Temp"
SUMMARIES = [
    ["Totals,,,3600"],
    ["Average,,,15.2"],
    ["Summe,,,3600", "Mittelwert,,,4.2", "Höchstwert,,,8.6"],
    [",,合計,3600"],
    [",,,3600"],
    ["Total,4000,4600,3600"],
    ["2025 total,,,3600"],
    ["1,Total,,3600"],
    ["", "Promedio,,,4.2"],
]
LEGEND = [
    "",
    "Legend:",
    "Temp, air temperature, at 2 m, in degC, hourly",
    "level, in m, or 0 if dry",
]


def with_lines(path, header, rows, lines):
    return write(path, header, [*rows, *([line] for line in lines)])


def as_workbook(path):
    book = openpyxl.Workbook()
    for row in csv.reader(path.read_text().splitlines()):
        book.active.append([cell or None for cell in row])
    book.save(path := path.with_suffix(".xlsx"))
    return path


@pytest.mark.parametrize("header", [HEADER, "Mes,Día,Hr.,Temp", "月,日,時,Temp"])
@pytest.mark.parametrize("lines", SUMMARIES, ids=str)
def test_summaries_under_a_date_without_a_year(tmp_path, header, lines):
    matrix, said = fitted(with_lines(tmp_path / "t.csv", header, ROWS, lines), "Temp", bins=BINS)
    assert matrix == approx(chain(WALK)) and said


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Year,Month,Day,Hour", "{0:%Y,%m,%d,%H}"),
        ("Station,Month,Day,Hour", "Oslo,{0:%m,%d,%H}"),
        ("Month,Day,Hour", "{0:%b,%d,%H}"),
        ("Day,Time", "{0:%d,%H:%M}"),
        ("Hour", "{0:%H}"),
        ("n", "{1}"),
    ],
)
@pytest.mark.parametrize("length", [20, 400])
def test_summaries_under_other_stamps(tmp_path, header, stamp, length):
    codes = [STATES.index(state) for state in WALK[:length]]
    rows = [(stamp.format(TIMES[k], k), code) for k, code in enumerate(codes)]
    words = ["Sum", "Mean", "Min", "Max", "Median", "Count"]
    lines = [f"{word}{',' * header.count(',')},{k / 2}" for k, word in enumerate(words)]
    matrix, said = fitted(with_lines(tmp_path / "t.csv", f"{header},code", rows, lines), "code")
    assert matrix == approx(chain(WALK[:length])) and "left out" in said


def test_subtotals_between_the_rows(tmp_path):
    rows = [one for row in ROWS for one in [row, (*row[:2], "Total", 99)][: 1 + (row[2] == 23)]]
    matrix, said = fitted(write(tmp_path / "t.csv", HEADER, rows), "Temp", bins=BINS)
    assert matrix == approx(chain(WALK)) and "17 of the 417 rows" in said


@pytest.mark.parametrize("fault", ["", "ERR"])
def test_a_fault_in_another_column_drops_no_reading(tmp_path, fault):
    wind = [fault if k in (9, 398) else k * k % 7 for k in range(400)]
    for header, first in (("Month,Day,Hour,Wind,Temp", 0), ("Wind,Temp", 3)):
        rows = [(*row[first:3], speed, row[3]) for row, speed in zip(ROWS, wind, strict=True)]
        path = write(tmp_path / "t.csv", header, rows)
        assert fitted(path, "Temp", bins=BINS) == (approx(chain(WALK)), "")


def test_logs_that_are_joined_stay_apart(tmp_path):
    path = write(tmp_path / "t.csv", HEADER, [*ROWS[:200], [], [HEADER], *ROWS[200:]])
    assert fitted(path, "Temp", bins=BINS) == (approx(chain(WALK[:200], WALK[200:])), "")


@pytest.mark.parametrize("lines", [SUMMARIES[2], LEGEND, SUMMARIES[0] + LEGEND], ids=str)
def test_footers_in_a_workbook(tmp_path, lines):
    path = as_workbook(with_lines(tmp_path / "t.csv", HEADER, ROWS, lines))
    matrix, said = fitted(path, "Temp", bins=BINS)
    assert matrix == approx(chain(WALK)) and said


@pytest.mark.parametrize("length", [20, 400])
@pytest.mark.parametrize(
    ("header", "rows", "column", "bins"),
    [
        (HEADER, ROWS, "Temp", BINS),
        (HEADER, ROWS, 4, BINS),
        ("time,level,state", STAMPED, "level", BINS),
        ("time,level,state", STAMPED, "state", None),
        ("room,state", [("hall", state) for state in WALK], "state", None),
        ("Temp", [row[3:] for row in ROWS], "Temp", BINS),
    ],
)
def test_a_legend_with_commas(tmp_path, header, rows, column, bins, length):
    path = with_lines(tmp_path / "t.csv", header, rows[:length], LEGEND)
    matrix, said = fitted(path, column, bins=bins)
    assert matrix == approx(chain(WALK[:length])) and said.count("legend") == 1


@pytest.mark.parametrize("between", [[""], ["", "Serviced, cleaned, dried, restarted", ""]])
def test_rows_go_on_after_an_empty_line(tmp_path, between):
    rows = [*STAMPED[:200], *([line] for line in between), *STAMPED[200:]]
    matrix, said = fitted(write(tmp_path / "t.csv", "time,level,state", rows), "state")
    assert matrix == approx(chain(WALK)) and ("line 203" in said) == (len(between) > 1)


def test_a_new_series_after_an_empty_line_is_read(tmp_path):
    rows = [*(("hall", s) for s in WALK[:200]), [], *(("cellar", s) for s in WALK[200:])]
    path = write(tmp_path / "t.csv", "room,state", rows)
    assert fitted(path, "state", by="room") == (approx(chain(WALK[:200], WALK[200:])), "")


def test_wider_rows_after_an_empty_line_are_refused(tmp_path):
    rows = [*STAMPED[:390], [], *((*row, 1, 2) for row in STAMPED[390:])]
    with pytest.raises(InputError, match="line 393 has 5 entries"):
        fitted(write(tmp_path / "t.csv", "time,level,state", rows), "state")


def test_summaries_under_a_column_of_labels(tmp_path):
    rows = [("north", level) for level in levels(WALK)]
    path = with_lines(tmp_path / "t.csv", "site,temp", rows, ["Average,4.4", "P95,80", "Std,2.5"])
    assert fitted(path, "temp", bins=3)[0] == approx(fitted(levels(WALK), bins=3)[0])
