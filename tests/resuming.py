"""What the tests of stopped and resumed runs share."""

import signal
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import dhfem
from dhfem.output.history import read_history
from dhfem.output.summary import read_summary
from dhfem.simulation.reporter import Reporter


class AtStep(Reporter):
    """Calls `action` once a step has been recorded."""

    def __init__(self, step, action):
        self.step, self.action = step, action

    def progress(self, done, total, t):
        if done == self.step:
            self.action()


def interrupt(case, folder, step, number=signal.SIGTERM, **options):
    """Run until a signal stops the run with a checkpoint of `step`."""
    reporter = AtStep(step - 1, lambda: signal.raise_signal(number))
    with pytest.raises(KeyboardInterrupt, match=f"after step {step},"):
        dhfem.run(case, folder, reporter=reporter, **options)


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def read_series(folder):
    """Open every file that the index lists. Return by time the point data, sorted by place."""
    if not (folder / "fields.pvd").exists():
        return []
    frames = []
    for entry in ElementTree.parse(folder / "fields.pvd").iter("DataSet"):
        files = [folder / entry.get("file")]
        if files[0].suffix == ".pvtu":
            pieces = ElementTree.parse(files[0]).iter("Piece")
            files = [files[0].with_name(piece.get("Source")) for piece in pieces]
        grids = [meshio.vtu.read(file) for file in files]
        table = np.vstack([np.column_stack([g.points, *g.point_data.values()]) for g in grids])
        _, distinct = np.unique(table[:, :3].round(9), axis=0, return_index=True)
        frames.append((float(entry.get("timestep")), table[distinct]))
    return frames


def assert_same_run(folder, unbroken, tolerance=1e-9):
    """Compare every row and every frame. Return the largest difference."""
    assert read_summary(folder)["status"] == "complete"
    assert not list(folder.rglob(".*"))
    ours, theirs = read_history(folder), read_history(unbroken)
    assert list(ours) == list(theirs)
    pairs = [(ours[name], theirs[name]) for name in ours if name != "iterations"]
    for frame, expected in zip(read_series(folder), read_series(unbroken), strict=True):
        pairs += zip(frame, expected, strict=True)
    assert all(np.shape(a) == np.shape(b) for a, b in pairs)
    difference = np.max([np.abs(a - b).max() for a, b in pairs])
    assert difference <= tolerance
    return difference
