"""The one table reader: CSV as any spreadsheet saves it, or JSON Lines, streamed from a file or "-".

`column_map` comes from `psds.cli.table_options.column_option`, and one map serves all of a command's tables. A mapped
column whose name ends in another unit (time_s=time_ns, x_m=x_mm) is converted.

    with open_table(path, column_map, required=("address", "x_m"), optional=("z_m",)) as table:
        has_height = "z_m" in table
        for row in table:
            address, x_m = row.address("address"), row.number("x_m")  # None when empty; PsdsError when unreadable
            if x_m is None:
                raise row.error("x_m is empty", "Fill it in")         # names the file and row.line

    for result, extras in read_ranges(path, column_map, extra=("true_m",), warn=note):
        result.distance_m, extras["true_m"]                           # each a float or None

`read_ranges` takes a table with `distance_m`, a table of timestamps or a recording. Other range columns are optional,
and read as None. A row that cannot be read has the status "damaged"; only an "ok" row has a distance.
"""

from psds.files.tables.source import read_ranges
from psds.files.tables.table import Row, Table, open_table

__all__ = ["Row", "Table", "open_table", "read_ranges"]
