"""The README's picture shows what the benchmark printed."""

import runpy
from pathlib import Path

PICTURE = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "prediction_picture.py"))
PRINTED = """\
| table | lasso (columns) | few_lasso (columns) | ridge (columns) |
| --- | ---: | ---: | ---: |
| first | 2047.7 (14) | 2534.7 (5) | 0.991 (12) |
| second | 1.2e+05 (7) | 1.3e+05 (5) | 1.010 (6) |

| model | error: geometric mean | median | worst |
| --- | ---: | ---: | ---: |
| ridge | 1.000 | 1.000 | 1.010 |
"""


def test_each_table_is_drawn_with_its_error_and_columns():
    errors, columns = PICTURE["draw"](PICTURE["read"](PRINTED)).axes
    assert [list(part) for part in errors.lines[-1].get_data()] == [
        [1.01, 0.991],
        ["second", "first"],
    ]
    assert [list(line.get_xdata()) for line in columns.lines] == [[7, 14], [6, 12]]
