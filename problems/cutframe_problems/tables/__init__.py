"""Files as people save them: text in any encoding, tables, workbooks, DataFrames and dates.

It may import `checks`.
"""

from cutframe_problems.tables._dates import Dates
from cutframe_problems.tables._reading import read_matrix, read_table
from cutframe_problems.tables._table import Table
from cutframe_problems.tables._text import TextFile

__all__ = ["Dates", "Table", "TextFile", "read_matrix", "read_table"]
