import re
import runpy

from support import ROOT


def test_the_energy_follows_the_exact_decay(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "demos" / "damped_wave.py")
    assert float(re.search(r"energy: (\S+)", capsys.readouterr().out)[1]) < 1e-4
    assert (tmp_path / "results" / "damped_wave" / "energy.png").exists()
