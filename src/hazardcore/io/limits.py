"""Limits on files, set well above real use, so that a small file cannot exhaust the memory."""

from ..errors import DataError

MAX_COLUMNS = 16_384  # As in Excel.
MAX_SHEET_CELLS = 100_000_000  # As in calamine, which allocates every cell up to the last that holds a value.
MAX_JSON_DEPTH = 64  # GeoJSON reaches 8, and the US bridge format 6.
MAX_EXPANSION = 500  # Of a compressed file; tables reach about 20.
FREE_EXPANSION = 64 * 2**20  # Bytes that any compressed file may hold.


def check_column_count(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(
            f"It has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Check separator= and the line ends."
        )


def check_sparseness(rows: int, columns: int, filled: int) -> None:
    """JSON names its columns in each record, so a small file can make a vast and nearly empty table."""
    if columns > MAX_COLUMNS or rows * columns > max(FREE_EXPANSION // 8, 100 * filled):
        raise DataError(
            f"Its {rows:,} records have {columns:,} different names between them. The limit is {MAX_COLUMNS:,}, "
            "of which a record must use 1% on average. Export only the columns that are needed."
        )


def most_unpacked(packed: int) -> int:
    return max(FREE_EXPANSION, MAX_EXPANSION * packed)


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > most_unpacked(packed):
        raise DataError(
            f"It unpacks to over {MAX_EXPANSION} times its size, which is the limit. "
            "If you trust it, unpack it, or save it as CSV, first."
        )
