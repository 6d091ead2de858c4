"""The sizes at which reading changes its method, or refuses. docs/tables.md states them."""

MOST_COLUMNS = 500_000  # in a file, and in X
MOST_LEVELS = 10_000
MOST_LEVELS_UNASKED = 1_000  # a column with more is used only where it is named
MOST_CELLS_IN_MEMORY = 500_000_000  # of X: 4 GB
MOST_LINE_CHARACTERS = 2**26
MOST_WORKBOOK_BYTES = 2**31  # unpacked
MOST_SHEET_CELLS = 60_000_000
MOST_SHEET_CHARACTERS = 500_000_000  # counting a shared string in each cell that shows it
MOST_EMPTY_SHEET_CELLS = 20_000_000  # in the rectangle round a sheet's values, all of which is held

STREAM_PAST_CELLS = 25_000_000  # of X: 200 MB
MOST_STREAMED_COLUMNS = 10_000  # the factor is square: 800 MB

BLOCK_CHARACTERS = 2**22  # of text parsed at a time
BLOCK_CELLS = 2**21  # of Parquet decoded, and of X built, at a time
CACHED_CELLS = 6_000_000  # a file up to this size is parsed only once
SAMPLE_ROWS = 200  # in which the header is looked for
