"""Runs a reader in a process of its own.

On a damaged file meshio may exit or allocate without bound, and HDF5 may crash or loop for ever.
The child process gets processor time and memory in proportion to the files that it opens.
"""

import os
import pickle
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from dhfem.errors import InputError
from dhfem.mesh.formats import READERS
from dhfem.mesh.formats.source import Source

#: For each resource, what any file may use, and what each of its bytes adds.
_ALLOWANCES = {resource.RLIMIT_CPU: (10, 5e-6), resource.RLIMIT_DATA: (2**30, 500)}
_ADVICE = "It may be damaged or cut short; export it again."

_is_child = False


def read_isolated(path: Path) -> Source:
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "OPENBLAS_NUM_THREADS": "1",
        "MPI4PY_RC_INITIALIZE": "0",  # a parallel h5py would try to join the parent's MPI job
        "HDF5_USE_FILE_LOCKING": "FALSE",
    }
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", str(path)]
    # In a group of its own, the child is spared a Ctrl-C, which would look like a damaged file.
    child = subprocess.run(
        command, env=environment, input=b"", capture_output=True, check=False, process_group=0
    )
    if child.returncode < 0:
        raise InputError(f"its reader stopped: {signal.strsignal(-child.returncode)}. {_ADVICE}")
    if child.returncode > 0:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"its reader stopped: {last_words}. {_ADVICE}")
    outcome: Source | InputError = pickle.loads(child.stdout)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def read_here(path: Path) -> Source:
    """Read in this process, and turn whatever the reader raises into an `InputError`."""
    try:
        allow_for(path)
        source: Source = READERS[path.suffix](path)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(":.")
        raise InputError(f"it is not a valid {path.suffix} file ({detail}). {_ADVICE}") from error
    return source


def allow_for(path: Path) -> None:
    """Raise the child's limits for a file that it is about to read."""
    size = path.stat().st_size
    if _is_child:
        for name, (_, per_byte) in _ALLOWANCES.items():
            _limit(name, resource.getrlimit(name)[0] + int(per_byte * size))


def serve() -> None:
    """Be the child: read the file that the command line names, and pickle the outcome."""
    global _is_child
    _is_child = True
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what libraries print must not mix with the outcome
    _limit(resource.RLIMIT_CORE, 0)
    for name, (base, _) in _ALLOWANCES.items():
        _limit(name, base)
    outcome: Source | InputError
    try:
        outcome = read_here(Path(sys.argv[1]))
    except InputError as error:
        outcome = error
    with channel:
        pickle.dump(outcome, channel, pickle.HIGHEST_PROTOCOL)


def _limit(name: int, value: int) -> None:
    hard = resource.getrlimit(name)[1]
    with suppress(ValueError, OSError):  # not every system has every limit
        soft = value if hard == resource.RLIM_INFINITY else min(value, hard)
        resource.setrlimit(name, (soft, hard))
