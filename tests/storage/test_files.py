import io
import json
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from cases import DATA, scenarios
from dialects import NAMES, damaged, dialects
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io as matlab
from scipy import sparse

from goal_env import InputError, Scenario, load_scenario, save_scenario

P, C = np.array([[0.8, 0.2], [0.25, 0.75]]), np.array([[0.0, 1.0], [5.0, 0.0]])
pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252", "ignore:.*rescaled")


@pytest.fixture
def load(tmp_path):
    def load(transition="p.csv", cost=None, **more):
        content = {"transition": transition, "cost": C.tolist() if cost is None else cost} | more
        (tmp_path / "s.json").write_text(json.dumps(content))
        return load_scenario(tmp_path / "s.json")

    return load


@pytest.mark.slow
@given(scenarios(), st.sampled_from(["toml", "json"]), st.data())
def test_round_trip(tmp_path, s, suffix, data):
    n = s.n_states
    s = s.replace(labels=data.draw(st.lists(st.text(), min_size=n, max_size=n, unique=True)))
    save_scenario(s, path := tmp_path / f"s.{suffix}")
    assert load_scenario(path) == s
    assert (
        gymnasium.make("RemoteActuation-v0", scenario=str(path), multiplier=1).unwrapped.scenario
        == s
    )


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_format_1_opens(suffix):
    assert load_scenario(DATA / "format-1" / f"scenario.{suffix}") == load_scenario("weather")


@pytest.mark.slow
@settings(max_examples=300)
@given(
    dialects(),
    st.integers(2, 7),
    st.integers(0, 2**32),
    st.sampled_from(["none", "pandas", "R", "columns", "numbered"]),
    st.sampled_from(
        [lambda k: str(k / 200), lambda k: f"{k / 2}%", lambda k: str(Fraction(k, 200))]
    ),
)
def test_matrices_in_any_dialect(tmp_path, load, dialect, n, seed, labelling, written):
    rng = np.random.default_rng(seed)
    shares, cost = 1 + rng.multinomial(200 - n, np.full(n, 1 / n), n), rng.integers(0, 9000, (n, n))
    named = labelling in ("pandas", "R", "columns")
    names = np.array(NAMES[:n] if named else [str(k) for k in range(n)])
    shuffled = rng.permutation(n) if named else np.arange(n)
    for file, values, order in (("p.csv", shares, np.arange(n)), ("c.csv", cost, shuffled)):
        rows = [[dialect.number(written(int(k))) for k in row[order]] for row in values[order]]
        if labelling not in ("none", "columns"):
            rows = [[name, *row] for name, row in zip(names[order], rows, strict=True)]
        if labelling != "none":
            rows.insert(0, [""] * (labelling in ("pandas", "numbered")) + list(names[order]))
        dialect.write(tmp_path / file, rows)
    assert load(cost="c.csv") == Scenario(shares / 200, cost / 200, labels=names)


def test_inline_cells_may_be_text(load):
    assert load([["80%", "1/5"], ["0,25", 0.75]], budget="1/10") == Scenario(P, C, budget=0.1)


@pytest.mark.slow
def test_numpy_and_matlab(tmp_path, load):
    np.save(tmp_path / "p.npy", P)
    matlab.savemat(tmp_path / "m.mat", {"P": sparse.csc_array(P), "C": C, "other": C.T, "p0": 0.8})
    assert load("p.npy", "m.mat") == Scenario(P, C)
    assert load("m.mat", "m.mat:other") == Scenario(P, C.T)
    with pytest.raises(InputError, match=r"m\.mat.*'Q'"):
        load("m.mat:Q")


def test_a_pickle_is_never_loaded(tmp_path, load):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "p.npy", np.full((2, 2), Trap()), allow_pickle=True)
    with pytest.raises(InputError, match=r"p\.npy"):
        load("p.npy")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("0.8,0.2\n0.25,oops\n", "line 2.*oops"),
        ("0.5,0.2,0.3\n0.5,0.5\n0.1,0.1,0.8\n", "line 2"),
        ("0.5,0.2,0.3\n0.4,,0.5\n0.1,0.1,0.8\n", "line 2.*empty"),
        ("0.5,0.2,0.3\n0.5,nan,0.5\n0.1,0.1,0.8\n", "line 2.*nan"),
        (",a,b\na,0.8,0.2\nc,0.25,0.75\n", "same states"),
        (",a,b\na,0.8,0.2\nb,0.25,0.75\nTotal,1.05,0.95\n", "row of totals"),
        ("0.8,0.1\n0.25,0.75\n", "row 1"),
        ("0\t1,000\n1\t0\n", "ambiguous"),
    ],
)
def test_faults_in_a_matrix_are_named(tmp_path, load, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=rf"p\.csv.*{cause}"):
        load()


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"buget": 1}, "did you mean 'budget'"),
        ({"format_version": 4}, "upgrade"),
        ({"cost": "gone.csv"}, "gone.csv"),
        ({"success_prob": "high"}, "success_prob"),
    ],
)
def test_faults_in_a_scenario_file_are_named(load, more, cause):
    with pytest.raises(InputError, match=rf"s\.json.*{cause}"):
        load(P.tolist(), **more)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


SOUND = {
    "p.csv": b",a,b\na,0.8,1/5\nb,25%,0.75\n",
    "p.npy": saved(lambda file: np.save(file, P)),
    "p.mat": saved(lambda file: matlab.savemat(file, {"P": P})),
    "x.toml": b'budget = 0.1\nlabels = ["a", "b"]\ntransition = [[0, 1], [1, 0]]\ncost = "c.csv"\n',
    "x.json": b'{"delay": 0, "transition": [[0, 1], ["1/2", 0.5]], "cost": [[0, 1], [1, 0]]}',
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOUND)
def test_damage_gives_our_error(tmp_path, load, name):
    (tmp_path / "c.csv").write_text("0,1\n1,0\n")

    @settings(max_examples=8 if name.endswith("mat") else 150)
    @given(damaged(SOUND[name]))
    def check(content):
        (tmp_path / name).write_bytes(content)
        try:
            s = load(name) if name.startswith("p") else load_scenario(tmp_path / name)
        except InputError as error:
            assert str(tmp_path) in str(error) and "\n" not in str(error)
        else:
            np.testing.assert_allclose(s.transition.sum(axis=1), 1)

    check()


@pytest.mark.parametrize("version", ["1.0", '"1"'])
def test_the_version_may_be_written_as_other_numbers_are(tmp_path, version):
    (path := tmp_path / "s.toml").write_text(
        f"format_version = {version}\ntransition = [[1]]\ncost = [[2]]"
    )
    assert load_scenario(path) == Scenario([[1]], [[2]])


@pytest.mark.parametrize("name", ["s.toml", "s.json"])
def test_an_empty_file_is_called_empty(tmp_path, name):
    (tmp_path / name).write_text("\n")
    with pytest.raises(InputError, match="the file is empty"):
        load_scenario(tmp_path / name)


def test_a_matrix_in_json_may_hold_numbers_as_text(tmp_path):
    (tmp_path / "p.json").write_text('[["0.9", "1/10"], ["50%", 0.5]]')
    scenario = load_scenario({"transition": str(tmp_path / "p.json"), "cost": [[0, 1], [1, 0]]})
    assert scenario.transition.tolist() == [[0.9, 0.1], [0.5, 0.5]]


def test_labels_may_stand_in_any_column_beside_notes(tmp_path, load):
    (tmp_path / "p.csv").write_text("b,a,,note\n0.2,0.8,a,fine\n0.75,0.25,b,fine\n")
    assert load() == Scenario(P, C, labels=["a", "b"])


def test_many_decimals_are_no_thousands_among_decimal_commas(load):
    assert load(P.tolist(), [["0,5", "2.14854e-05"], ["1 234,5", 0]]).cost.tolist() == [
        [0.5, 2.14854e-05],
        [1234.5, 0],
    ]
