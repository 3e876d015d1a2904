"""The limits on a file's size. Each is far above real use, and is checked before the memory is spent."""

from index_pipelines.errors import InputError

FILE_BYTES = 2 * 1024**3
ROW_BYTES = 1024**2
COLUMNS = 20_000
ROWS = 100_000_000
# Market data packs about tenfold. A small file may unpack to the free size whatever its ratio.
EXPANSION = 200
FREE_BYTES = 64 * 1024**2
# Rows far shorter than their header would be padded with this many blank cells.
FREE_CELLS = 20_000_000


def unpacked_limit(packed: int) -> int:
    """Returns the largest size that a packed file may unpack to. Both sizes are in bytes."""
    return min(FILE_BYTES, max(FREE_BYTES, packed * EXPANSION))


def too_large(source: str, what: str, limit: int, remedy: str = "Split it into several files.") -> InputError:
    """Returns the error for a file that is over a limit."""
    return InputError(f"{source}: {what} is over the limit of {limit:,}. {remedy}")


def expands_too_far(source: str, packed: int) -> InputError:
    """Returns the error for a packed file that unpacks to too much."""
    return too_large(source, "its unpacked size in bytes", unpacked_limit(packed), "Unpack it, or split it.")


def require_shape(source: str, rows: int, columns: int, size: int) -> None:
    """Refuses a table with too many rows or columns, or with far more cells than its `size` in bytes."""
    if columns > COLUMNS:
        raise too_large(source, "the number of columns", COLUMNS)
    if rows > ROWS:
        raise too_large(source, "the number of rows", ROWS)
    most = max(FREE_CELLS, 10 * size)
    if rows * columns > most:
        raise too_large(source, "the number of cells", most, "Delete its empty rows and columns.")
