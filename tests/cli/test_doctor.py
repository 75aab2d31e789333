import subprocess

from dhfem.cli.main import main

from support import ROOT


def test_a_sound_stack_passes(capsys):
    assert main(["doctor"]) == 0
    assert "FAILED" not in capsys.readouterr().out


def test_a_missing_compiler_is_named_with_its_remedy(capsys, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["doctor"]) == 1
    assert "apt install gcc" in capsys.readouterr().out


def test_set_up_says_what_to_install(tmp_path):
    def message():
        variables = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
        script = ["/bin/sh", ROOT / "scripts" / "find-python"]
        process = subprocess.run(script, env=variables, capture_output=True, text=True)
        assert process.returncode == 1
        return process.stderr

    assert "install gcc" in message()
    (tmp_path / "cc").touch(mode=0o755)
    assert "Python 3.12" in message()
