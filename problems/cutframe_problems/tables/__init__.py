"""TODO"""

from cutframe_problems.tables._cells import MISSING_NUMBERS
from cutframe_problems.tables._dates import chronological
from cutframe_problems.tables._frames import FrameTable, frame_table, is_frame
from cutframe_problems.tables._matrix_files import read_matrix, table_with_names
from cutframe_problems.tables._reading import read_contents, read_table, table_of
from cutframe_problems.tables._table import MOST_CELLS, Table, is_summary
from cutframe_problems.tables._text import (
    decoded_lines,
    parse_numbers,
    parse_stream,
    read_bytes,
    read_lines,
)

class TextFile:  # OLD
    def __init__(self, path): self.path = path  # OLD
    def numbers(self): return parse_stream(self.path, read_lines(self.path))  # OLD

__all__ = [
    "MISSING_NUMBERS",
    "MOST_CELLS",
    "FrameTable",
    "Table",
    "chronological",
    "decoded_lines",
    "frame_table",
    "is_frame",
    "is_summary",
    "parse_numbers",
    "parse_stream",
    "read_bytes",
    "read_contents",
    "read_lines",
    "read_matrix",
    "read_table",
    "table_of",
    "table_with_names",
]
