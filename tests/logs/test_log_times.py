from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import START, chain, clock, fitted, refusal, walk, write
from pytest import approx

from goal_env import InputError

WALK = walk()
HOUR = timedelta(hours=1)


def epoch(time):
    return int(time.replace(tzinfo=UTC).timestamp())


SPELLINGS = [
    ("when", "%Y-%m-%d %H:%M:%S"),
    ("x", "%Y-%m-%dT%H:%M:%S.000Z"),
    ("x", "%Y-%m-%dT%H:%M:%S+01:00"),
    ("x", "%Y-%m-%d %H:%M:%S UTC"),
    ("x", "%Y/%m/%d %H:%M"),
    ("x", "%d/%m/%Y %H:%M"),
    ("x", "%m/%d/%Y %H:%M"),
    ("x", "%m/%d/%Y %I:%M:%S %p"),
    ("x", "%m/%d/%y %I:%M %p"),
    ("x", "%d.%m.%Y %H:%M:%S"),
    ("x", "%d.%m.%y %H:%M"),
    ("x", "%d-%b-%Y %H:%M"),
    ("x", "%d %B %Y %H:%M"),
    ("x", "%a %b %d %H:%M:%S %Y"),
    ("x", "%b %d %Y %I:%M%p"),
    ("x", "%Y%m%d%H%M"),
    ("x", "%Y%m%dT%H%M%S"),
    ("x", "%Y%m%d %H:%M"),
    ("Date,Time", "%d/%m/%Y,%H.%M.%S"),
    ("Time,Date", "%H:%M,%Y-%m-%d"),
    ("a,b", "%m/%d/%Y,%I:%M %p"),
    ("date,time", "%Y%m%d,%H%M"),
    ("date,hour,minute", "%Y-%m-%d,%H,%M"),
    ("year,month,day,hour,minute", "%Y,%m,%d,%H,%M"),
    ("YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M"),
    ("year,doy,hour,min", "%Y,%j,%H,%M"),
    ("year,doy,time", "%Y,%j,%H%M"),
    ("time", lambda time: round(epoch(time) / 86400 + 25569, 7)),
    ("x", lambda time: f"{time:%m/%d/%Y %H:%M}".removesuffix(" 00:00")),
    ("MTU", lambda time: f"{time:%d.%m.%Y %H:%M} - {time + HOUR / 2:%d.%m.%Y %H:%M}"),
    ("ts", epoch),
    ("x", epoch),
    ("timestamp", lambda time: 1000 * epoch(time)),
    ("time", lambda time: 10**9 * epoch(time)),
    ("time", lambda time: epoch(time) + 0.25),
    ("x", lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute:02}"),
]


@pytest.mark.parametrize(("header", "spelling"), SPELLINGS)
@pytest.mark.parametrize("order", [1, -1])
def test_a_gap_is_found_in_any_spelling(cli, tmp_path, header, spelling, order):
    spell = spelling if callable(spelling) else lambda time: time.strftime(spelling)
    rows = list(zip(map(spell, clock(400)), WALK, strict=True))
    path = write(tmp_path / "t.csv", f"{header},state", (rows[:150] + rows[153:])[::order])
    assert fitted(path, "state") == (approx(chain(WALK[:150], WALK[153:])), "")
    said = cli("fit", path, "--column", "state", "--out", "s.toml")
    assert "30 min" in said and "1 gap" in said


@pytest.mark.slow
@given(st.integers(0, 2**32), st.sampled_from([60, 600, 3600, 86400]))
def test_shuffled_rows_with_jitter_and_gaps(tmp_path, seed, seconds):
    rng = np.random.default_rng(seed)
    times = [
        time + timedelta(seconds=int(rng.integers(-3, 4)))
        for time in clock(400, timedelta(seconds=seconds))
    ]
    lost = set(rng.integers(0, 400, 20).tolist())
    rows = [(times[k], WALK[k]) for k in rng.permutation(400) if k not in lost]
    expected = chain([None if k in lost else state for k, state in enumerate(WALK)])
    assert fitted(write(tmp_path / "t.csv", "time,state", rows), "state") == (approx(expected), "")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("offset", ["", "%z"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.sampled(3)
def test_summer_time_is_regular(tmp_path, zone, minutes, offset, order):
    count = 260 * 24 * 60 // minutes
    times = clock(count, timedelta(minutes=minutes), datetime(2024, 3, 1, tzinfo=UTC))
    local = [time.astimezone(ZoneInfo(zone)).strftime(f"%Y-%m-%d %H:%M{offset}") for time in times]
    states = walk(count)
    path = write(tmp_path / "t.csv", "time,state", list(zip(local, states, strict=True))[::order])
    assert fitted(path, "state") == (approx(chain(states), abs=1e-12), "")


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%b %Y"])
def test_months_are_regular(tmp_path, spelling):
    months = pd.date_range("1980-01-01", periods=400, freq="MS").strftime(spelling)
    rows = list(zip(months, WALK, strict=True))
    path = write(tmp_path / "t.csv", "month,state", rows[:99] + rows[100:])
    assert fitted(path, "state")[0] == approx(chain(WALK[:99], WALK[100:]))


def test_dates_that_can_be_read_two_ways_are_read_the_regular_way(cli, tmp_path):
    times = clock(200, HOUR, datetime(2025, 3, 1))
    rows = zip((f"{time:%d/%m/%Y %H:%M}" for time in times), WALK, strict=False)
    path = write(tmp_path / "t.csv", "time,state", rows)
    assert fitted(path, "state")[0] == approx(chain(WALK[:200]))
    assert "day first" in cli("fit", path, "--column", "state", "--out", "s.toml")


def test_time_names_the_stamps_or_ignores_them(tmp_path):
    rows = [(b, a, s) for a, b, s in zip(clock(400), clock(400)[::-1], WALK, strict=True)]
    path = write(tmp_path / "t.csv", "uploaded,measured,state", rows)
    assert "--time" in refusal(path, "state")
    for time in ("measured", 2, "none"):
        assert fitted(path, "state", time=time) == (approx(chain(WALK)), "")
    assert fitted(path, "state", time="uploaded")[0] == approx(chain(WALK[::-1]))
    with pytest.raises(InputError, match="cannot read 'cool' as a time stamp"):
        fitted(path, "state", time="state")


def test_plain_numbers_are_times_only_when_named(tmp_path):
    rows = [(5 * k, state) for k, state in enumerate(WALK) if k != 90]
    path = write(tmp_path / "t.csv", "x,state", rows)
    assert fitted(path, "state")[0] == approx(chain(WALK[:90] + WALK[91:]))
    assert fitted(path, "state", time="x")[0] == approx(chain(WALK[:90], WALK[91:]))


@pytest.mark.parametrize("name", ["time", "t", "Time (s)", "elapsed_ms", "step", "day"])
def test_numbers_under_a_name_of_time_order_the_rows(tmp_path, name):
    rows = [(600 * k, state) for k, state in enumerate(WALK) if k != 90][::-1]
    path = write(tmp_path / "t.csv", f"{name},state", rows)
    assert fitted(path, "state") == (approx(chain(WALK[:90], WALK[91:])), "")


def test_durations_under_a_name_of_time_order_nothing():
    frame = {"response time": np.random.default_rng(0).random(400), "state": WALK}
    assert fitted(frame, "state") == (approx(chain(WALK)), "")


def test_stamps_that_cannot_be_read_are_refused():
    assert "--time" in refusal({"time": [f"99/99/{k}" for k in range(400)], "state": WALK}, "state")


def test_times_of_day_run_past_midnight(tmp_path):
    rows = [(f"{time:%H:%M}", state) for time, state in zip(clock(400), WALK, strict=True)]
    path = write(tmp_path / "t.csv", "time,state", rows[:30] + rows[32:])
    assert fitted(path, "state") == (approx(chain(WALK[:30], WALK[32:])), "")


def changes(states, times):
    kept = [
        k for k in range(len(states)) if k in (0, len(states) - 1) or states[k] != states[k - 1]
    ]
    return [(times[k], states[k]) for k in kept]


def test_a_log_of_changes_goes_on_a_grid(tmp_path):
    rows = changes(WALK, clock(400))
    path = write(tmp_path / "t.csv", "time,state", rows)
    assert "--every" in refusal(path, "state")
    for every in ("30min", timedelta(minutes=30), "0.5h"):
        assert fitted(path, "state", every=every) == (approx(chain(WALK)), "")
    assert fitted(path, "state", every="1h")[0] == approx(chain(WALK[::2]))


def test_hold_limits_how_long_a_reading_stands(tmp_path):
    rows = list(zip(clock(400), WALK, strict=True))
    path = write(tmp_path / "t.csv", "time,state", rows[:100] + rows[200:])
    held = WALK[:100] + [WALK[99]] * 100 + WALK[200:]
    assert fitted(path, "state", every="30min")[0] == approx(chain(held))
    assert fitted(path, "state", every="30min", hold="1h")[0] == approx(
        chain(held[:102], WALK[200:])
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": "10"}, "needs a unit"),
        ({"every": "soon"}, "a length of time"),
        ({"every": "-5min"}, "a length of time"),
        ({"every": "1ms"}, "the limit is"),
        ({"every": "1h", "time": "none"}, "needs time stamps"),
        ({"hold": "1h"}, "needs --every"),
        ({"by": "sensr"}, "unknown column 'sensr'"),
        ({"sheet": "A"}, "for an .xlsx workbook"),
    ],
)
def test_bad_options(tmp_path, options, cause):
    path = write(tmp_path / "t.csv", "time,state", zip(clock(400), WALK, strict=True))
    with pytest.raises(InputError, match=cause):
        fitted(path, "state", **options)


@pytest.mark.parametrize("arrangement", ["interleaved", "stacked", "staggered", "in turn"])
def test_series_are_pooled_and_never_joined(tmp_path, arrangement):
    other = walk(seed=1)
    delay = {"staggered": timedelta(seconds=2), "in turn": 200 * HOUR}.get(arrangement, 0 * HOUR)
    rows = [(time, "a", state) for time, state in zip(clock(400), WALK, strict=True)]
    rows += [(t, "b", s) for t, s in zip(clock(400, start=START + delay), other, strict=True)]
    rows = rows if arrangement == "stacked" else sorted(rows)
    path = write(tmp_path / "t.csv", "time,sensor,state", rows)
    assert fitted(path, "state", by="sensor") == (approx(chain(WALK, other)), "")
    assert arrangement == "in turn" or "--by" in refusal(path, "state")


def test_trajectories_in_python():
    other = walk(seed=1)
    for trace in ([WALK, other], (np.array(WALK), pd.Series(other)), [tuple(WALK), tuple(other)]):
        assert fitted(trace) == (approx(chain(WALK, other)), "")


def test_data_frames_bring_their_times():
    frame = pd.DataFrame({"time": clock(400), "state": WALK}).drop(77)[::-1]
    expected = approx(chain(WALK[:77], WALK[78:])), ""
    assert fitted(frame, "state") == expected
    assert fitted(frame.set_index("time"), "state") == expected
    assert fitted(frame.set_index("time").tz_localize("Asia/Tokyo")["state"]) == expected


def test_rows_without_a_stamp_are_left_out_aloud(tmp_path):
    rows = [*zip(clock(400), WALK, strict=True), ("Total", "run")]
    matrix, said = fitted(write(tmp_path / "t.csv", "time,state", rows), "state")
    assert matrix == approx(chain(WALK)) and "1 of the 401 rows" in said
