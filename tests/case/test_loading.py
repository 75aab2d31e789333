"""Case files load however they were saved, and every mistake is named."""

import pickle
import re
import tomllib
from fractions import Fraction

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.samples import sample, write_meshio

import dhfem
from dhfem import Case, InputError
from dhfem.case.document import examples
from dhfem.cli.main import main
from dhfem.mesh.cells import Cell

TEXT = """# Poiseuille – ½ µ
[parameters]
U = 2

[mesh]
shape = "box"
cells = [2, 2]

[model]
kind = "navier-stokes"
viscosity = 1e-3

[[boundary]]
on = "xmin"
velocity = ["U*y*(1 - y)", 0]

[[boundary]]
on = ["ymin", "ymax"]
velocity = [0, 0]

[time]
end = 1
step = 0.5

[output]
probes = { "côté" = [0.5, 0.5] }
"""
CLEAN = Case(**tomllib.loads(TEXT))


def load(folder, content):
    (folder / "a.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return Case.load(folder / "a.toml")


def mistakes(action):
    with pytest.raises(InputError) as caught:
        action()
    return dict(
        line.strip().split(": ", 1) for line in str(caught.value).split("\n") if ": " in line
    )


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encoding_and_line_ends_change_nothing(encoding, newline, tmp_path):
    assert load(tmp_path, TEXT.replace("\n", newline).encode(encoding)) == CLEAN


def test_spellings_change_nothing(tmp_path):
    text = TEXT.replace("1e-3", '"1e-3"').replace("navier-stokes", "Navier_Stokes")
    case = load(tmp_path, text.replace('"box"', '" BOX"').replace("end = 1", "end\u00a0= '1.'"))
    assert (case.model.kind, case.model.viscosity.constant) == ("navier-stokes", 1e-3)
    assert (case.mesh, case.time) == (CLEAN.mesh, CLEAN.time)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("step = 0,5", "decimals with a point"),
        ("step = .5", "digit on each side"),
        ("step = 1/20", "formulas in quotes"),
        ("scheme = midpoint", "in quotes"),
        ("scheme = \u201cmidpoint\u201d", "straight quotes"),
        ('file = "C:\\data\\a.msh"', "single quotes"),
        ("end = 2", "each key once"),
    ],
)
def test_bad_toml_is_shown_with_its_remedy(line, remedy, tmp_path):
    with pytest.raises(InputError, match=rf"(?s)line 23.*{re.escape(line)}\n.*{remedy}"):
        load(tmp_path, TEXT.replace("step = 0.5", line))


def test_all_mistakes_come_at_once_with_the_nearest_names():
    changes = {
        "model.kind": "navier-stoke",
        "model.viscosty": 1,
        "model.density": -1,
        "model.force": [0, 0, 1],
        "boundary.1.on": "xmim",
        "boundary.2.velocity": ["V", 0],
        "time.step": None,
        "outptu": {},
    }
    found = mistakes(lambda: CLEAN.replace(changes))
    assert set(found) == set(changes)
    meant = {"model.kind": "navier-stokes", "model.viscosty": "viscosity"}
    for key, name in (meant | {"boundary.1.on": "xmin", "outptu": "output"}).items():
        assert f"Did you mean '{name}'?" in found[key]


def test_mistakes_that_need_the_mesh_come_at_once_before_assembly(monkeypatch):
    monkeypatch.setattr(dolfinx.fem, "form", lambda *_, **__: pytest.fail("a form was compiled"))
    case = CLEAN.replace(
        {"model.viscosity": "x - 0.5", "output.probes.far": [3, 3], "exact.pressure": "log(-t*x)"},
        boundary=[
            {"on": "xmin", "velocity": ["sqrt(y - 2)", 0]},
            {"where": "x < 0.1", "velocity_y": 0},
            {"where": "x > 5", "velocity_y": 0},
            {"on": "ymni", "velocity_y": 0},
        ],
    )
    assert set(mistakes(lambda: dhfem.run(case, comm=MPI.COMM_SELF))) == {
        *("model.viscosity", "output.probes.far", "exact.pressure"),
        *("boundary.1.velocity", "boundary.2", "boundary.3", "boundary.4"),
    }


def test_misspelt_example_or_file_gets_the_nearest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'channel'"):
        Case.load("chanel")
    CLEAN.save(tmp_path / "mine.toml")
    with pytest.raises(InputError, match=r"Did you mean '.*mine\.toml'"):
        Case.load(tmp_path / "mine")
    with pytest.raises(InputError, match=r"mesh\.file: .*Did you mean 'mine\.toml'"):
        CLEAN.replace(mesh={"file": tmp_path / "Mine.toml"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 300_000 + "a = 1", "nested too deeply"),
        ("#" * 2**20 + "\n", "past the limit"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("format = 2\n" + TEXT, "reads format 1, not 2"),
        ("".join(f"a{n} = 1\n" for n in range(500)), "more than 100 mistakes"),
        (
            TEXT.replace(
                "U = 2", "U='x'\nv0='x'\n" + "".join(f"v{n + 1}='v{n}*v{n}'\n" for n in range(99))
            ),
            "more than 100,000 operations",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_case_past_a_limit_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_stored_case_runs_again_from_anywhere(tmp_path, monkeypatch):
    (tmp_path / "work/meshes").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "work")
    for name, dimension in (("cells", 2), ("facets", 1)):
        write_meshio(sample(Cell("triangle")), f"meshes/{name}.vtu", dimensions=[dimension])
    first = dhfem.run(
        Case(**tomllib.loads(TEXT)).replace(
            {"boundary.1.on": 1, "boundary.2.on": None, "boundary.2.where": "y == 0 or y == 1"},
            mesh={"file": "meshes\\cells.vtu", "group_files": "meshes/facets.vtu"},
            model={"kind": "stokes"},
            time=None,
        ),
        "out",
    )
    monkeypatch.chdir(tmp_path)
    stored = (tmp_path / "work/out/case.toml").rename("moved.toml")
    assert stored.read_text(encoding="utf-8").startswith("format = 1\n")
    again = dhfem.run(stored)
    assert again.summary["probes"] == first.summary["probes"]
    assert again.summary["probes"]["côté"]["velocity"] == pytest.approx([0.5, 0], abs=1e-7)


def test_set_with_no_value_removes_a_key(capsys):
    assert main(["run", "channel", "--set", "time.end="]) == 2
    assert "time.end: this key is required" in capsys.readouterr().err


def test_case_takes_python_values_and_is_a_value_itself(tmp_path):
    case = CLEAN.replace({"mesh.cells": np.array([2, 2]), "time.step": Fraction(1, 2)})
    assert case == CLEAN != CLEAN.replace({"parameters.U": 3})
    assert pickle.loads(pickle.dumps(case)) == case
    case.save(tmp_path / "a.toml")
    assert Case.load(tmp_path / "a.toml") == case
    assert case.replace(time=None).replace({"time.step": None}).time is None
    with pytest.raises(AttributeError, match="immutable"):
        case.time = None


def dotted_keys(value, prefix=""):
    entries = enumerate(value, 1) if isinstance(value, list) else ()
    for name, entry in value.items() if isinstance(value, dict) else entries:
        yield f"{prefix}{name}"
        yield from dotted_keys(entry, f"{prefix}{name}.")


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.dates()
    | st.sampled_from(["x", "t", "auto", "box", "~nobody", "\0", "builtin:", 10**400, 1e-320]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(st.sampled_from(sorted(examples())), st.data())
def test_any_value_gives_a_case_that_can_be_stored_or_a_clean_error(in_process, name, data):
    case = Case.load(name)
    keys = st.sampled_from(list(dotted_keys(case.to_dict())))
    changes = data.draw(st.dictionaries(keys, VALUES, min_size=1, max_size=2))
    try:
        changed = case.replace(changes)
    except InputError as error:
        assert str(error)
    else:
        assert Case(**tomllib.loads(changed.to_toml())) == changed


@settings(max_examples=200)
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=3))
def test_damaged_file_gives_a_case_or_a_clean_error(tmp_path, start, length, patch):
    content = TEXT.encode()
    try:
        assert load(tmp_path, content[:start] + patch + content[start + length :]).model.kind
    except InputError as error:
        assert str(error)


def test_a_table_can_be_removed_and_begun_anew_in_one_change():
    case = dhfem.Case.load("channel", {"time.scheme": "gauss2"})
    time = case.replace({"time": None, "time.end": 1, "time.step": 0.5}).time
    assert (time.end, time.step, time.scheme) == (1, 0.5, "midpoint")
    assert case.replace({"time": None, "time.step": None}).time is None
