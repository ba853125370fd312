import gzip
import io
import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from dialects import damaged
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import STATES, chain, clock, fitted, levels, refusal, walk, write
from pytest import approx

import goal_env
from goal_env import InputError
from goal_env._storage.text import open_text

FILES = ROOT / "tests" / "data" / "files"
ANSWERS = json.loads((FILES / "answers.json").read_text())
LOGS = [answer for answer in ANSWERS if "counts" in answer]
MATRICES = [answer for answer in ANSWERS if "transition" in answer]
ONE_AGENT = ("--agents", "periodic")
WALK = walk()
LEVELS, TIMES, BINS = levels(WALK), clock(400), [3, 6]
FRAME = pd.DataFrame({"time": TIMES, "level": LEVELS, "state": WALK})


def load_matrix(path):
    return goal_env.load_scenario({"transition": str(path), "cost": 1 - np.eye(3)})


@pytest.mark.parametrize("answer", LOGS, ids=lambda answer: answer["file"])
def test_sample_logs(cli, answer):
    log, flags = FILES / answer["file"], answer["flags"]
    assert cli.json("fit", log, *flags, "--out", "s.toml")["counts"] == answer["counts"]
    [row] = cli.json("replay", "s.toml", log, *(f for f in flags if "bins" not in f), *ONE_AGENT)
    assert row["steps"] == np.sum(answer["counts"])
    if hint := answer.get("hint"):
        assert hint not in cli.err
        first = next(k for k, flag in enumerate(flags) if flag.startswith(hint))
        assert hint in cli.refuses("fit", log, *flags[:first], "--out", "t.toml")


@pytest.mark.parametrize("answer", MATRICES, ids=lambda answer: answer["file"])
def test_sample_matrices(answer, recwarn):
    assert load_matrix(FILES / answer["file"]).transition == approx(np.array(answer["transition"]))
    told = {"percent-without-signs.csv": "read as percentages", "counts.csv": "read as counts"}
    assert told.get(answer["file"], "") in "".join(str(one.message) for one in recwarn)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data(), st.sampled_from(ANSWERS))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_samples_give_our_error(cli, tmp_path, data, answer):
    path = tmp_path / answer["file"]
    path.write_bytes(data.draw(damaged((FILES / answer["file"]).read_bytes())))
    flags, options = iter(answer.get("flags", [])), {}
    for flag in flags:
        key, _, value = flag[2:].partition("=")
        options[key] = BINS if key == "bins" else value or next(flags)
    try:
        found = goal_env.fit_scenario(path, **options) if options else load_matrix(path)
        assert found.transition.sum(axis=1) == approx(1)
    except InputError as error:
        assert "\n" not in str(error)


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name.replace("_", ".")), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def packed(kind, frame):
    text, content = frame.to_csv(index=False).encode(), io.BytesIO()
    if kind in ("xlsx", "parquet"):
        (frame.to_excel if kind == "xlsx" else frame.to_parquet)(content, index=False)
        return content.getvalue()
    return gzip.compress(text, mtime=0) if kind == "gz" else zipped(a_csv=text, README_md="Hello")


KINDS = ["gz", "zip", "xlsx", "parquet"]
PACKED = {kind: packed(kind, FRAME.drop(200)[::-1]) for kind in KINDS}


@pytest.mark.parametrize("kind", KINDS)
def test_packed_logs(tmp_path, kind):
    (path := tmp_path / f"t.{kind}").write_bytes(PACKED[kind])
    expected = approx(chain(WALK[:200], WALK[201:])), ""
    assert fitted(path, "state") == expected
    assert fitted(path, "level", bins=BINS) == expected
    assert fitted(path, 3)[0] == expected[0]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(KINDS), st.integers(0, 2**32), st.booleans())
def test_damaged_packed_logs_give_our_error(tmp_path, kind, seed, cut):
    rng, content = np.random.default_rng(seed), bytearray(PACKED[kind])
    place = int(rng.integers(len(content)))
    content[place : None if cut else place + 3] = rng.bytes(3)
    (path := tmp_path / f"t.{kind}").write_bytes(content)
    try:
        assert fitted(path, "state")[0].sum(axis=1) == approx(1)
    except InputError as error:
        assert path.name in str(error) and "\n" not in str(error)


@pytest.mark.slow
def test_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        FRAME.assign(state=WALK[::-1]).to_excel(book, sheet_name="Old", index=False)
        FRAME.to_excel(book, sheet_name="New", index=False, startrow=3, startcol=2)
    assert "--sheet" in fitted(path, "state")[1]
    for sheet in ("New", 2):
        assert fitted(path, "state", sheet=sheet) == (approx(chain(WALK)), "")
    with pytest.raises(InputError, match="unknown column"):
        fitted(path, "pressure")
    with pytest.raises(InputError, match="did you mean 'New'"):
        fitted(path, "state", sheet="Neww")


@pytest.mark.parametrize(("kind", "module"), [("xlsx", "openpyxl"), ("parquet", "pyarrow.parquet")])
def test_a_missing_extra_is_named(cli, tmp_path, monkeypatch, kind, module):
    (path := tmp_path / f"t.{kind}").write_bytes(PACKED[kind])
    monkeypatch.setitem(sys.modules, module, None)
    assert "[files]" in cli.refuses("fit", path, "--column", "state", "--out", "s.toml")


@pytest.mark.parametrize("kind", ["gz", "zip"])
def test_the_unpacked_size_has_a_limit(tmp_path, kind):
    (path := tmp_path / f"t.{kind}").write_bytes(PACKED[kind])
    with pytest.raises(InputError, match="unpacks to more"):
        open_text(path, 999)


def test_an_archive_of_several_logs_is_refused(tmp_path):
    (path := tmp_path / "t.zip").write_bytes(zipped(a_csv="x\n1", b_csv="x\n2"))
    with pytest.raises(InputError, match=r"holds 'a\.csv', 'b\.csv'"):
        fitted(path, "x")


ROWS = list(zip(TIMES, LEVELS, WALK, strict=True))
HEADER = "time,level,state"
LAYOUTS = {
    "units": (f"{HEADER}\nUTC,m,-", ROWS),
    "two rows of units": (f"{HEADER}\nTS,[m/s],code\n,Avg,Smp", ROWS),
    "preamble": ("Station,7\nwe log level and state\n\n" * 3000 + HEADER, ROWS),
    "a preamble that names the columns": (f"level,in metres\nstate,pump\n{HEADER}", ROWS),
    "commented header": (f"# made by a logger\n# {HEADER}", ROWS),
    "commented header and units": (f"#{HEADER}\n#UTC,m,-", ROWS),
    "unnamed last column": (HEADER, [(*row, 9.5) for row in ROWS]),
    "row names": (HEADER, [(k + 1, *row) for k, row in enumerate(ROWS)]),
    "trailing commas": (HEADER, [(*row, "") for row in ROWS]),
    "inches": (f"{HEADER},note", [(*r, '5" pipe' * (k == 9)) for k, r in enumerate(ROWS)]),
    "open quote": (f"{HEADER},note", [(*r, '"oh' * (k == 9)) for k, r in enumerate(ROWS)]),
    "dittos": (f"note,{HEADER}", [('"' if k % 7 else "ok", *r) for k, r in enumerate(ROWS)]),
    "two lines": (f"note,{HEADER}", [('"a\nb"' * (k == 9), *r) for k, r in enumerate(ROWS)]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_lose_and_shift_nothing(tmp_path, name):
    header, rows = LAYOUTS[name]
    path = write(tmp_path / "t.csv", header, rows)
    for matrix, _ in (fitted(path, "state"), fitted(path, "level", bins=BINS)):
        assert matrix == approx(chain(WALK))


@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
def test_a_file_without_a_header_is_read_by_number(tmp_path, delimiter):
    path = write(tmp_path / "t.csv", "", ROWS, delimiter)
    assert fitted(path, 3)[0] == approx(chain(WALK))
    assert fitted(path, "2", bins=BINS)[0] == approx(chain(WALK))
    with pytest.raises(InputError, match="give the column's number"):
        fitted(path, WALK[0])


def test_columns_that_are_lined_up_under_a_commented_header(tmp_path):
    rows = [(f"{time:%Y %m %d %H %M}", " 120", f"{level:4}") for time, level, _ in ROWS[::-1]]
    path = write(
        tmp_path / "t.txt", "#YY  MM DD hh mm WDIR WSPD\n#yr  mo dy hr mn degT m/s", rows, " "
    )
    assert fitted(path, "WSPD", bins=BINS) == (approx(chain(WALK)), "")


def test_a_number_in_the_first_row_is_no_header(tmp_path):
    numbers = [STATES.index(state) + 1 for state in WALK]
    for rows, column in ([(n,) for n in numbers], 1), ([(7.5, n) for n in numbers], 2):
        assert fitted(write(tmp_path / "t.csv", "", rows), column)[0] == approx(chain(WALK))


def with_holes(values, marker, holes=(5, 90, 91, 300)):
    return [marker if k in holes else value for k, value in enumerate(values)]


HOLED = approx(chain(with_holes(WALK, None)))


@pytest.mark.parametrize("marker", ["unavailable", "-", "—", "#DIV/0!", "#VALUE!", "ERR", "?"])
def test_words_among_numbers_are_missing_and_counted(cli, tmp_path, marker):
    path = write(tmp_path / "t.csv", "n,level", enumerate(with_holes(LEVELS, marker)))
    assert fitted(path, "level", bins=BINS)[0] == HOLED
    said = cli("fit", path, "--column", "level", "--bins=3,6", "--out", "s.toml")
    assert "4 missing" in said and marker in said


@pytest.mark.parametrize("sentinel", [-200, 9999, -999.9, 1e30])
def test_a_far_outlier_that_recurs_is_refused(sentinel):
    readings = with_holes(LEVELS, sentinel)
    assert "--missing" in refusal(readings, bins=BINS)
    assert fitted(readings, bins=BINS, missing=sentinel) == (HOLED, "")
    assert fitted(np.ma.masked_equal(readings, sentinel), bins=BINS) == (HOLED, "")
    codes = with_holes([STATES.index(state) for state in WALK], sentinel)
    assert "--missing" in refusal(codes)
    assert len(fitted(codes, keep=sentinel)[0]) == 4
    assert fitted(codes, missing=[sentinel]) == (HOLED, "")


@pytest.mark.parametrize("seed", range(5))
def test_a_heavy_tail_is_no_sentinel(seed):
    rng = np.random.default_rng(seed)
    rain = np.round(rng.exponential(5, 3000) * (rng.random(3000) < 0.3), 1)
    assert fitted(rain, bins=[0.05, 5])[1] == ""


def test_labels_that_may_stand_for_no_reading():
    readings = with_holes(WALK, "unknown")
    assert "--missing" in refusal(readings)
    assert fitted(readings, missing="unknown") == (HOLED, "")
    assert fitted(readings, keep="unknown") == (
        approx(chain(readings, states=[*STATES, "unknown"])),
        "",
    )


@pytest.mark.parametrize("bins", [None, 4])
def test_a_meter_needs_diff(bins):
    steps = [STATES.index(state) / 10 for state in WALK]
    meter = np.round(np.cumsum([1234.5, *steps]), 1)
    with pytest.raises(InputError, match=r"only count up.*--diff"):
        fitted(meter, bins=bins)
    assert fitted(meter, diff=True) == (approx(chain(WALK)), "")
    meter[201:] -= meter[201]
    assert fitted(meter, diff=True)[0] == approx(chain(WALK[:200], WALK[201:]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",a,b,c\na,.5,.5,0\nb,0,.5,.5\nc,0,0,1", "the state 'c' is absorbing"),
        (",a,b,c\na,.5,.5,0\nc,.5,0,.5", "a row is missing: that of 'b'"),
        (".5,.5,0\n.5,0,.5", "a row is missing"),
        ("50,50,0\n0,50,50\n40,0,50", "looks like percentages, but row 3"),
        ("50,20,0\n50,50,50\n0,30,50", "transposed"),
        ("5,2,0\n0,0,0\n1,3,5", "looks like counts, but row 2"),
    ],
)
def test_messages_about_matrices(tmp_path, text, cause):
    (path := tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_matrix(path)


def test_messages_about_a_bare_array_and_an_absorbing_trace(cli, tmp_path):
    (tmp_path / "p.json").write_text("[[0.5, 0.5], [0.1, 0.9]]")
    assert "bare array" in cli.refuses("solve", "p.json")
    assert "JSON" in cli.refuses("fit", "p.json", "--column", 1, "--out", "s.toml")
    with pytest.raises(InputError, match="'failed' is absorbing"):
        fitted([*WALK, *["failed"] * 400])


@pytest.mark.long
@pytest.mark.slow
def test_replay_takes_a_saved_run_and_a_factory(cli, tmp_path):
    env = goal_env.RemoteActuationEnv("slow")
    env.reset(seed=0)
    write(tmp_path / "t.csv", "state", ([env.step(0)[0]["source"]] for _ in range(4000)))
    (tmp_path / "replayed.py").write_text(
        "def wrong(scenario):\n    return lambda o: o['source'] != o['estimate']"
    )
    cli("train", "ppo", "slow", "--steps", 2000, "--out", "run")
    words = ("t.csv", "--column", "state", "--agents", "replayed:wrong", "on-mismatch")
    run, mine, ours = cli.json("replay", "run", *words)
    assert run["agent"] == "run" and run["cost"] == approx(run["predicted_cost"], rel=0.3)
    assert mine["predicted_cost"] == approx(ours["predicted_cost"])
    assert mine["cost"] == approx(ours["cost"], rel=0.03)


@pytest.mark.slow
def test_the_plot_shows_the_series_and_the_matrix(cli, tmp_path):
    from goal_env._logs.figure import fit_figure
    from goal_env._logs.fitting import fit
    from goal_env._logs.readings import ReadOptions

    found = fit(FRAME, ReadOptions("level"), BINS, None, {})
    series, matrix, states = fit_figure(found).axes[:3]
    assert series.lines[0].get_ydata() == approx(LEVELS)
    assert states.lines[0].get_ydata() == approx([STATES.index(state) for state in WALK[:200]])
    assert matrix.images[0].get_array().data == approx(chain(WALK))
    path = write(tmp_path / "t.csv", "state", ([f"${state}^$"] for state in WALK))
    cli("fit", path, "--column", "state", "--out", "s.toml", "--plot", "fit.png")
    assert (tmp_path / "fit.png").stat().st_size > 10_000


@pytest.mark.parametrize("stamped", [False, True])
@pytest.mark.parametrize("column", ["state", "level"])
def test_sensors_that_take_turns_at_even_steps_are_refused(stamped, column):
    first, second = walk(seed=1), walk(seed=2)
    states = [state for pair in zip(first, second, strict=True) for state in pair]
    frame = pd.DataFrame({"sensor": ["a", "b"] * 400, "state": states, "level": levels(states)})
    frame = frame.assign(time=clock(800)) if stamped else frame
    bins = BINS if column == "level" else None
    assert "--by 'sensor'" in refusal(frame, column, bins=bins)
    assert fitted(frame, column, bins=bins, by="sensor")[0] == approx(chain(first, second))


def test_a_cost_without_labels_is_refused_where_the_order_of_words_matters():
    assert "--cost" in refusal(WALK, cost=[[0, 1, 1], [50, 0, 1], [1, 1, 0]])
    assert goal_env.fit_scenario(WALK, cost=3 - 3 * np.eye(3)).cost[0, 1] == 3


@pytest.mark.parametrize(
    "text",
    [",a,b,c\na,.5,.5,\nb,,.5,.5\nc,.5,,.5", ".5;.5;\n;.5;.5\n.5;;.5", "50,50,\n,50,50\n50,,50"],
)
@pytest.mark.filterwarnings("ignore:.*percentages")
def test_blanks_are_zeros_where_the_rows_add_up(tmp_path, text):
    (path := tmp_path / "p.csv").write_text(text)
    assert load_matrix(path).transition.tolist() == [[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]
    path.write_text(",.3,.7\n.3,,.7\n.7,.3,")
    assert load_matrix(path).transition.tolist() == [[0, 0.3, 0.7], [0.3, 0, 0.7], [0.7, 0.3, 0]]


def test_a_bad_cell_of_a_policy_file_is_named_by_its_line(tmp_path):
    model = goal_env.Model(lambda s, a: [(1, 1 - s, 1 - a, a)], [0], ["wait", "send"])
    (path := tmp_path / "policy.csv").write_text("Mine\n\nState;Wait;Send\n-;-;-\n0;0;1\n1;;1\n")
    assert goal_env.evaluate(path, model).cost == 0
    path.write_text("state,wait,send\n0,0,1\n1,x,1\n")
    with pytest.raises(InputError, match=r"policy\.csv: line 3: .*'x'"):
        goal_env.evaluate(path, model)
