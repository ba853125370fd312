"""Oversized and malformed inputs get a clear refusal, in little memory."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import chain, fitted, walk, write
from pytest import approx
from scipy import sparse

import goal_env
from goal_env import InputError, Network, Scenario, load_network, load_scenario
from goal_env._core.load import load_problem

LINK = "transition = [[0.5, 0.5], [0.5, 0.5]]\ncost = [[0, 1], [1, 0]]\n"
MIB = 2**20

#: It tries each call in a process that may take 1 GiB more than the imports did.
CHILD = """
import json, resource, sys
import numpy as np, pandas, psutil
from goal_env._core.load import load_problem
from goal_env import *
from goal_env._core.load import load_problem
from goal_env import baselines

limit = psutil.Process().memory_info().vms + 2**30
hard = resource.getrlimit(resource.RLIMIT_AS)[1]
resource.setrlimit(resource.RLIMIT_AS, (limit if hard < 0 else min(limit, hard), hard))
matrix = lambda name: load_scenario({"transition": name, "cost": name})
huge = Scenario(np.full((200, 200), 1 / 200), 1 - np.eye(200), age=Age("incorrect", 10**6))
said = {}
for call in sys.argv[1:]:
    try:
        eval(call)
        said[call] = "accepted"
    except InputError as error:
        said[call] = str(error)
    except MemoryError:
        said[call] = "out of memory"
print(json.dumps(said))
"""


def check_refusals(tmp_path, expected):
    """Make each call under a cap on memory, and look for its words in the refusal."""
    child = subprocess.run(
        [sys.executable, "-c", CHILD, *expected],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        timeout=600,
    )
    assert child.returncode == 0, child.stderr.decode()
    said = json.loads(child.stdout)
    assert {call: said[call] for call in expected if expected[call] not in said[call]} == {}


def packed(path, piece, mebibytes, start=""):
    """A gzip file of one piece of text over and over."""
    block = piece * max(MIB // len(piece), 1)
    path.write_bytes(gzip.compress(start.encode()) + gzip.compress(block.encode()) * mebibytes)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_oversized_inputs_are_refused_within_a_gibibyte(tmp_path):
    packed(tmp_path / "rows.gz", "0.5,0.5\n", 250)
    packed(tmp_path / "blank.gz", "\n", 250, "state\n")
    packed(tmp_path / "line.gz", "10,", 250)
    packed(tmp_path / "wide.gz", "10," * 50_000 + "10\n", 250)
    packed(tmp_path / "square.gz", "10," * 3999 + "10\n", 60)
    packed(tmp_path / "packed.json", "[],", 250, "[")
    packed(tmp_path / "packed.toml", "[],", 250, "a = [")
    (tmp_path / "inline.toml").write_text("cost = [[" + "0, " * 5000 + "],\n[" * 10**6)
    keys = {"a": "{} = 1", '"a"': "[{}]", " 'a' ": "[[{}]]", "1": "x = {{{} = 1}}"}
    for k, (part, line) in enumerate(keys.items()):
        (tmp_path / f"key{k}.toml").write_text(line.format(".".join([part] * 40_000)))
    expected = {
        "matrix('rows.gz')": "limit of 2,097,152 lines",
        "matrix('line.gz')": "lines of 1 MiB each",
        "matrix('wide.gz')": "limit is 4,096",
        "matrix('square.gz')": "limit is 4,096",
        "matrix('packed.json')": "unpacks to more",
        "load_scenario('packed.json')": "unpacks to more",
        "load_network('packed.toml')": "unpacks to more",
        "load_scenario('inline.toml')": "limit is 4,096",
        **{f"load_scenario('key{k}.toml')": "dotted parts" for k in range(len(keys))},
        "fit_scenario('blank.gz', 'state')": "limit of 51,000,000 lines",
        "fit_scenario('line.gz', 1, encoding='utf-8')": "lines of 1 MiB each",
        "fit_scenario('wide.gz', 'state')": "unknown column",
        "fit_scenario('square.gz', 1)": "never returns to a state",
        "baselines.AgeThreshold(huge)": "too large to solve",
        "baselines.ValueIteration(huge)": "too large to solve",
    }
    check_refusals(tmp_path, expected)


def header(shape, kind):
    fields = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), fields)
    return content.getvalue()


def model_with(path, name, *pieces):
    """A small model's .npz file, with one member made of these pieces."""
    goal_env.save_model(goal_env.Model.from_arrays([[[1]]], [[1]], [[0]]), path)
    with zipfile.ZipFile(path) as archive:
        others = {other: archive.read(other) for other in archive.namelist() if other != name}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for other, content in others.items():
            archive.writestr(other, content)
        with archive.open(name, "w") as file:
            file.writelines(pieces)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_oversized_arrays_are_refused_unread(tmp_path):
    zeros = [bytes(10**6)] * 150
    for name, shape in (("outcome_counts", (150 * 10**6, 1)), ("cost", (150 * 10**6,))):
        model_with(tmp_path / f"{name}.npz", f"{name}.npy", header(shape, "|i1"), *zeros)
    model_with(tmp_path / "start.npz", "start.npy", header((500_001,), "<f8"))
    model_with(tmp_path / "text.npz", "cost.npy", header((9,), "|S2000000000"))
    model_with(tmp_path / "other.npz", "other.npy", header((10**10,), "<f8"))
    states = [b'{"states": {"values": [', *[b"[]," * 10**6] * 50, b"0]}}"]
    size = sum(map(len, states))
    model_with(tmp_path / "states.npz", "description.npy", header((size,), "|u1"), *states)
    np.lib.format.open_memmap(tmp_path / "cube.npy", "w+", np.int8, (700, 700, 700))
    expected = {
        "load_model('outcome_counts.npz')": "a model of 150,000,000 states",
        "load_model('cost.npz')": "150,000,000 entries, of at most 20,000,000",
        "load_model('start.npz')": "of at most 500,000",
        "load_model('text.npz')": "does not hold numbers",
        "load_model('other.npz')": "unknown member",
        "load_model('states.npz')": "limit of 4,000,000 lists",
        "matrix('cube.npy')": "square matrix",
    }
    check_refusals(tmp_path, expected)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_oversized_lists_are_refused_unparsed(tmp_path):
    files = {
        "states.json": ('{"states": {"values": [', "0.5,", "limit of 500,000"),
        "rows.json": ('{"outcome_counts": [', "[],", "limit of 4,000,000"),
        "outcomes.json": ('{"probability": [', "1e0,", "limit of 20,000,000"),
        "matrix.json": ('{"cost": [', "[],", "limit is 4,096"),
        "sources.toml": ("sources = [", "{},", "limit of 500,000"),
    }
    for name, (start, entry, _) in files.items():
        (tmp_path / name).write_text(start + entry * (21 if name == "outcomes.json" else 5) * 10**6)
    check_refusals(tmp_path, {f"load_model('{name}')": said for name, (*_, said) in files.items()})
    for name in files:
        (tmp_path / name).unlink()


@pytest.mark.long
@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_a_model_at_all_the_limits_opens(tmp_path, suffix):
    size, actions = 500_000, 40
    to_first = sparse.csr_array(
        (np.ones(size), np.zeros(size, int), np.arange(size + 1)), (size,) * 2
    )
    model = goal_env.Model.from_arrays([to_first] * actions, *np.zeros((2, size, actions)))
    goal_env.save_model(model, path := tmp_path / f"m{suffix}")
    assert goal_env.load_model(path) == model


def test_commas_and_brackets_in_a_state_are_no_list(tmp_path):
    states = ["," * 400_000, "\\\"[[#'", ("cost", (0,) * 5000)]
    model = goal_env.Model(lambda s, a: [(1, s, 0, 0)], states, 1)
    for name in ("m.json", "m.npz"):
        goal_env.save_model(model, tmp_path / name)
        assert goal_env.load_model(tmp_path / name).states == tuple(states)


def test_a_very_wide_log_is_read_in_smaller_chunks(tmp_path):
    states = walk(450)
    header = ",".join(["state", *(f"c{k}" for k in range(200))])
    path = write(tmp_path / "t.csv", header, ([state, *["x" * 100] * 200] for state in states))
    assert fitted(path, "state") == (approx(chain(states)), "")


def test_a_parquet_file_of_too_many_rows_is_refused_unread(tmp_path):
    import pyarrow.parquet

    table = pyarrow.table({"state": pyarrow.nulls(10**6, pyarrow.bool_())})
    with pyarrow.parquet.ParquetWriter(tmp_path / "t.parquet", table.schema) as writer:
        for _ in range(51):
            writer.write_table(table)
    with pytest.raises(InputError, match="limit of 50,000,000 rows"):
        goal_env.fit_scenario(tmp_path / "t.parquet", "state")


@given(st.lists(st.sampled_from([".a" * 20, '"', "'", '"""', "'''", "#", "\\", "\n"]), max_size=6))
def test_dots_in_labels_and_comments_are_no_key(tmp_path, pieces):
    scenario = Scenario(np.full((2, 2), 0.5), 1 - np.eye(2), labels=["".join(pieces), ".b" * 20])
    goal_env.save_scenario(scenario, path := tmp_path / "s.toml")
    path.write_text(f"# it's {'.c' * 30}\n{path.read_text()}")
    assert load_scenario(path) == scenario


def nested(depth):
    value = 1
    for _ in range(depth):
        value = [value]
    return value


LINK_KEYS = ["budget", "delay", "labels", "cost", "transition", "age", "channel", "battery"]


@pytest.mark.parametrize("depth", [30, 400, 700, 20_000])
def test_deep_values_in_files_are_refused(tmp_path, depth):
    deep = "[" * depth + "1" + "]" * depth
    for key in ("budget", "labels", "counts", "sources", "format_version"):
        (tmp_path / "s.json").write_text(f'{{"{key}": {deep}}}')
        (tmp_path / "s.toml").write_text(f"{key} = {deep}\n{LINK}")
        for name in ("s.json", "s.toml"):
            with pytest.raises(InputError, match="nested more than 16 levels"):
                load_problem(tmp_path / name)


@pytest.mark.parametrize(
    "value", [nested(700), nested(20_000), [1, [2]], 1 << 20_000], ids=range(4)
)
def test_malformed_arguments_are_refused_by_name(value):
    for key in LINK_KEYS:
        if key != "labels" or not isinstance(value, list) or value == [1, [2]]:
            with pytest.raises(InputError, match=key):
                load_scenario("slow", **{key: value})
    for key in ("counts", "channels", "budget"):
        with pytest.raises(InputError, match=key):
            Network(["slow", "fast"], **{key: value})
    for part, arguments in (
        (goal_env.Age, ["incorrect", 3, "linear"]),
        (goal_env.Channel, [[[1]], [0.5], "last"]),
        (goal_env.Battery, [2, 0.5]),
    ):
        for k in range(len(arguments)):
            with pytest.raises(InputError, match=part.__name__.lower()):
                part(*arguments[:k], value, *arguments[k + 1 :])


def test_ragged_counts_in_a_file_are_named(tmp_path):
    (tmp_path / "n.toml").write_text('sources = ["slow", "fast"]\ncounts = [1, [2]]')
    with pytest.raises(InputError, match=r"n\.toml: counts\[1\] must be a number, not \[2\]"):
        load_network(tmp_path / "n.toml")
