import pytest

from dhfem.mesh import importing
from dhfem.mesh.formats.isolation import read_here


@pytest.fixture
def in_process(monkeypatch):
    """Spare each of many reads the start of a process."""
    monkeypatch.setattr(importing, "read_isolated", read_here)
