"""Runs the renderer in a process of its own, so that its crash is only an error here."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dhfem.errors import OutputError

REMEDY = (
    "For pictures of fields, install a software renderer: 'apt install libosmesa6', or your "
    "system's OSMesa package. Runs and their ParaView files do not need one."
)
_WINDOW = "VTK_DEFAULT_OPENGL_WINDOW"
_SOFTWARE_WINDOW = "vtkOSOpenGLRenderWindow"


class RendererError(RuntimeError):
    """The renderer did not start, or crashed."""


@dataclass(frozen=True)
class Request:
    """The arguments of `plot`, and whether the run has no time."""

    folder: Path
    time: float | None = None
    plane: tuple[str, float] | None = None
    animation: bool = True
    steady: bool = False


def driver() -> str:
    """Render a test picture, and return the name of the graphics driver that drew it."""
    return dict(_messages(None))["driver"]


def render(request: Request) -> Iterator[Path]:
    """Yield the pictures of the fields as they are written."""
    for kind, content in _messages(request):
        if kind == "picture":
            yield content
        elif kind == "warning":
            warnings.warn(content, stacklevel=3)


def _messages(request: Request | None) -> Iterator[tuple[str, Any]]:
    """Try the window that VTK prefers and then, unless the user chose one, the software one."""
    for variables in [{}] if _WINDOW in os.environ else [{}, {_WINDOW: _SOFTWARE_WINDOW}]:
        messages, status = _work(request, variables)
        for kind, content in messages:
            if kind == "error":
                raise content
            yield kind, content
        if status == 0:
            return
        if messages:
            raise RendererError(f"the renderer crashed with status {status}")
    raise RendererError("VTK found no working graphics driver")


def _work(request: Request | None, variables: dict[str, str]) -> tuple[list[tuple[str, Any]], int]:
    """Return what the worker said, and its exit status. VTK's own chatter is dropped."""
    path = os.pathsep.join(entry or os.curdir for entry in sys.path)
    with tempfile.TemporaryFile() as answers:
        try:
            process = subprocess.run(
                [sys.executable, "-P", "-m", "dhfem.output.pictures.worker"],
                input=pickle.dumps(request),
                stdout=answers,
                stderr=subprocess.DEVNULL,
                env={**os.environ, **variables, "PYTHONPATH": path},
            )
        except OSError as error:
            raise OutputError(f"Cannot start {sys.executable} to draw: {error}.") from error
        size, messages = answers.seek(0, os.SEEK_END), []
        answers.seek(0)
        while answers.tell() < size:
            messages.append(pickle.load(answers))
    return messages, process.returncode
