import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from dhfem.case.document import EXAMPLES
from dhfem.cli.main import main

from support import ROOT, TIME_LIMIT, environment, python_command


def test_reports_survive_a_narrow_encoding_and_odd_names(tmp_path, monkeypatch):
    mesh = tmp_path / "a.msh"
    raw = (ROOT / "meshes" / "cylinder.msh").read_bytes()
    mesh.write_bytes(raw.replace(b'"inlet"', '"entrée\033[2J"'.encode()))
    printed = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed, "ascii"))
    assert main(["mesh", str(mesh)]) == 0
    assert main(["analyze", str(EXAMPLES / "systems" / "circuit"), "--step", "0.1"]) == 0
    assert rb"entr\xe9e\x1b[2J" in printed.getvalue()
    assert b"lambda = " in printed.getvalue()


def test_a_reader_that_leaves_early_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    command = python_command("-m", "dhfem", "examples")
    with os.fdopen(writer, "w") as pipe:
        process = subprocess.run(command, stdout=pipe, env=environment(), timeout=TIME_LIMIT)
    assert process.returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_an_answer_that_does_not_fit_on_the_disk_is_an_error(capsys, monkeypatch):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main(["examples", "channel"]) == 1
    assert "No space left" in capsys.readouterr().err
