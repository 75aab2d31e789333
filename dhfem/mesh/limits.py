"""The largest mesh. One rank reads or builds it whole, before it is distributed."""

from dhfem.errors import InputError

MAX_CELLS = 100_000_000


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        size = f"{count:,}" if count < 10**15 else f"over 1e{len(str(count)) - 1}"
        raise InputError(f"{size} cells are past the limit of {MAX_CELLS:,}. Use a coarser mesh.")
