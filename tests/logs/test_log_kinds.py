"""Logs as loggers and locales write them: each sample's fault, in other spellings too."""

import csv
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from cases import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import chain, clock, fitted, levels, refusal, walk, write
from pytest import approx

from goal_env import InputError, fit_scenario

ANSWERS = json.loads((DATA / "logs" / "answers.json").read_text())
WALK = walk(150)
LEVELS, BINS = levels(WALK), [3, 6]
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
TIMES = clock(150, HOUR, datetime(2025, 4, 27, 21))
WITH_GAP = approx(chain(WALK[:60], WALK[63:]))


def with_gap(rows):
    rows = list(rows)
    return rows[:60] + rows[63:]


def stamped(path, stamps, header="time;state"):
    return write(path / "t.csv", header, with_gap(zip(stamps, WALK, strict=True)), ";")


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer["file"])
def test_sample_logs(cli, answer):
    found = cli.json("fit", DATA / "logs" / answer["file"], *answer["flags"], "--out", "s.toml")
    assert found["counts"] == answer["counts"]


DATES = ["%y/%m/%d", "%y-%m-%d", "%y.%m.%d", "%d.%m.%y", "%m/%d/%y", "%Y-%m-%d", "%Y. %m. %d."]
DATES += ["%d/%m/%Y", "%d-%b-%y", "%b %d, %Y,", "%a, %d %b %Y", "%d%b%Y"]
CLOCKS = ["%H:%M", "%H.%M.%S", "%I:%M:%S %p", "%I:%M\u202f%p", "%p %I:%M", "%I %p", "%H:%M:%S,000"]
HALVES = [("AM", "PM"), ("a. m.", "p. m."), ("a.m.", "p.m."), ("오전", "오후"), ("上午", "下午")]
ZONES = ["", " CEST", " +0200", " -05:00", " GMT+2", " +0000 UTC"]


@pytest.mark.slow
@settings(max_examples=60)
@given(*map(st.sampled_from, (DATES, CLOCKS, HALVES, ZONES, " ;")), st.integers(0, 23))
def test_any_date_goes_with_any_clock(tmp_path, date, time, halves, zone, between, hour):
    stamps = [
        t.strftime(date + between + time.replace("%p", halves[t.hour >= 12]) + zone)
        for t in clock(150, HOUR, datetime(2025, 4, 27, hour))
    ]
    path = stamped(tmp_path, stamps, "time;state" if between == " " else "date;time;state")
    assert fitted(path, "state") == (WITH_GAP, "")


@pytest.mark.parametrize("layout", ["%y/%m/%d", "%y.%m.%d", "%y%m%d", "%d.%m.%y", "%d%m%y"])
def test_daily_dates_with_a_short_year(tmp_path, layout):
    stamps = [time.strftime(layout) for time in clock(150, DAY, datetime(2012, 1, 1))]
    assert fitted(stamped(tmp_path, stamps, "date;state"), "state") == (WITH_GAP, "")


def test_a_short_year_that_could_be_at_either_end_is_refused(tmp_path):
    days = [(13, 1, 14), (14, 1, 13)]  # either end may be the year, and each gives another order
    stamps = [f"{a}/{b:02}/{c} {hour}:00" for a, b, c in days for hour in range(24)]
    path = write(tmp_path / "t.csv", "time,state", zip(stamps, WALK, strict=False))
    said = refusal(path, "state")
    assert "year first" in said and "--time" in said


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("time", "%Y-%m-%dT%H:%M:%SZ"),
        ("time", "%Y%m%dT%H%M%SZ"),
        ("time", "%Y-%m-%d %H:%M:%S+00:00"),
        ("time", "%d/%m/%Y %H:%M UTC"),
        ("time", "%a %b %d %H:%M:%S GMT %Y"),
        ("date;time", "%Y-%m-%d;%H:%M CET"),
        ("time (UTC)", "%Y-%m-%d %H:%M"),
        ("time", None),
    ],
)
@pytest.mark.parametrize("start", [datetime(2025, 3, 30, 1), datetime(2025, 3, 9, 2)])
def test_an_outage_as_the_clocks_change_is_a_gap_under_a_zone(tmp_path, header, layout, start):
    times = clock(150, HOUR / 3, start.replace(tzinfo=UTC) - 20 * HOUR)
    stamps = [time.strftime(layout) if layout else int(time.timestamp()) for time in times]
    assert fitted(stamped(tmp_path, stamps, f"{header};state"), "state")[0] == WITH_GAP


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/Dublin", "America/Denver", "Israel"])
@pytest.mark.parametrize("between", " ;")
def test_a_zone_s_name_says_when_the_clocks_change(tmp_path, zone, between):
    states, times = walk(6000), clock(6000, HOUR, datetime(2024, 3, 1, tzinfo=UTC))
    stamps = [t.astimezone(ZoneInfo(zone)).strftime(f"%Y-%m-%d{between}%H:%M %Z") for t in times]
    header = "time;state" if between == " " else "date;time;state"
    path = write(tmp_path / "t.csv", header, zip(stamps, states, strict=True), ";")
    assert fitted(path, "state") == (approx(chain(states), abs=1e-12), "")


@pytest.mark.parametrize(
    "layout", ["%Y;%j;%H%M", "%Y;%j;%H", "%y;%j;%H;%M", "%Y;%j;%H:%M", "%Y;%m;%d;%H", "%d;%m;%Y;%H"]
)
@pytest.mark.parametrize("start", [datetime(2025, 1, 9), datetime(2024, 12, 29, 5)])
def test_unnamed_fields_of_a_date(tmp_path, layout, start):
    path = stamped(tmp_path, [time.strftime(layout) for time in clock(150, HOUR, start)], "")
    *fields, column = range(1, layout.count(";") + 3)
    assert fitted(path, column, time=fields)[0] == WITH_GAP


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("time,air,C\nUTC,C,ppm", "C"),
        (",air,C\n,C,ppm", "C"),
        ("#time,air,m\n#UTC,m,m/s", "m"),
        ("timestamp,flow,pulses\nlocal,pulses,amount", "pulses"),
        ("TOA5,Ts,7\nTIMESTAMP,Ta,Ts\nTS,degC,degC\n,Avg,Avg", "Ts"),
        ("site,level,shed\ntime,air,level", "level"),
        ("TOA5,3,Logger,1,OS\nTIMESTAMP,Ta,Ts\nTS,degC,degC", "Ts"),
        ("# a logger\n# time,air,level", "level"),
        ("Plot Title: shed\n#,air,level", "level"),
        ('"time","air\n(C)","level\n(m)"', "level (m)"),
    ],
)
def test_the_header_is_told_from_its_units_and_its_preamble(tmp_path, header, name):
    rows = with_gap(zip(TIMES, LEVELS[::-1], LEVELS, strict=True))
    path = write(tmp_path / "t.csv", header, rows)
    assert fitted(path, name, bins=BINS)[0] == WITH_GAP
    assert fitted(path, 3, bins=BINS)[0] == WITH_GAP


def test_a_name_on_two_lines_names_the_other_column(tmp_path):
    rows = zip(TIMES, LEVELS[::-1], LEVELS, strict=True)
    path = write(tmp_path / "t.csv", "time,air,C\nUTC,C,ppm", rows)
    assert "as column 2" in fitted(path, "C", bins=BINS)[1]


@pytest.mark.parametrize("overlap", [1, 6, 70])
@pytest.mark.parametrize("arrange", [list, sorted, lambda rows: rows[::-1]])
def test_exports_that_overlap_count_once(tmp_path, overlap, arrange):
    rows = with_gap(zip(TIMES, WALK, strict=True))
    path = write(tmp_path / "t.csv", "time,state", arrange(rows[:100] + rows[100 - overlap :]))
    matrix, said = fitted(path, "state")
    assert matrix == WITH_GAP and "counted once" in said


def test_coarse_stamps_are_no_overlap(tmp_path):
    rows = [(TIMES[k // 3], state) for k, state in enumerate(WALK)]
    assert "--by" in refusal(path := write(tmp_path / "t.csv", "time,state", rows), "state")
    assert fitted(path, "state", time="none")[0] == approx(chain(WALK))


@pytest.mark.parametrize("minutes", [[30], [10, 20, 30, 40, 50], [0], [7]])
@pytest.mark.parametrize("how_often", [1, 25])
@pytest.mark.parametrize("every", [None, "1h"])
def test_rows_of_other_columns_break_nothing(tmp_path, minutes, how_often, every):
    rows = [(time, "" if 60 <= k < 63 else WALK[k], "") for k, time in enumerate(TIMES)]
    rows += [(t + timedelta(minutes=m), "", "x") for t in TIMES[::how_often] for m in minutes]
    path = write(tmp_path / "t.csv", "time,state,event", sorted(rows))
    assert fitted(path, "state", every=every)[0] == WITH_GAP


def test_many_missing_readings_do_not_lengthen_the_slot(tmp_path):
    states = [state if k % 7 in (0, 1, 4) else None for k, state in enumerate(walk(1400))]
    rows = zip(clock(1400), (state or "" for state in states), strict=True)
    path = write(tmp_path / "t.csv", "time,state", rows)
    assert fitted(path, "state") == (approx(chain(states)), "")


def test_a_slow_column_without_stamps_names_the_flag():
    with pytest.raises(InputError, match=r"two consecutive slots.*--time"):
        fitted([reading for state in WALK for reading in (state, None)])


PIECES = ["a", "idle", ",", ";", '"', "\n", "\n\n", "\n# x", "\n" * 30, "\nx,run,y", " "]


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), min_size=1, max_size=4),
    st.integers(0, 2),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([1, 40]),
)
def test_a_quoted_line_break_stays_in_its_cell(
    tmp_path, monkeypatch, notes, place, delimiter, quoting, how_often
):
    monkeypatch.setattr("goal_env._logs.traces._CHUNK_ROWS", 97)
    with (path := tmp_path / "t.csv").open("w", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        for k, row in enumerate([("time", "state"), *with_gap(zip(TIMES, WALK, strict=True))]):
            note = "note" if k == 0 else "n" + notes[k % len(notes)] * (k % how_often == 0)
            writer.writerow([*row[:place], note, *row[place:]])
    assert fitted(path, "state")[0] == WITH_GAP


def test_a_quoted_cell_that_holds_a_row_stays_a_cell(tmp_path):
    rows = [(time, state, "") for time, state in zip(TIMES, WALK, strict=True)]
    rows[9] = (*rows[9][:2], f'"as in\n{TIMES[10]},run,here"')
    path = write(tmp_path / "t.csv", "time,state,note", rows)
    assert fitted(path, "state") == (approx(chain(WALK)), "")


@pytest.mark.filterwarnings("ignore:seen too rarely")
def test_a_label_may_hold_a_line_break(tmp_path):
    rows = [(f'"{state}\nnow"',) for state in WALK]
    scenario = fit_scenario(write(tmp_path / "t.csv", "state", rows), "state")
    assert scenario.labels == ("cool\nnow", "idle\nnow", "run\nnow")
    assert scenario.transition == approx(chain(WALK))


@pytest.mark.parametrize("slip", ["IDLE", "idle.", "ｉｄｌｅ", "id le", "idle\u200b"])
def test_a_label_that_is_spelt_another_way_is_one_state(slip):
    matrix, said = fitted([*WALK, slip, *WALK])
    assert matrix == approx(chain([*WALK, "idle", *WALK])) and "--keep" in said
    assert len(fitted([*WALK, slip, *WALK], keep=slip)[0]) == 4


def test_numbers_may_be_typed_in_full_width():
    wide = ["".join(chr(ord(sign) + 0xFEE0) for sign in str(level)) for level in LEVELS]
    assert fitted(wide, bins=BINS) == (approx(chain(WALK)), "")
