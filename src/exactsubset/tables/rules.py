"""The rules of reading that differ between versions of a recipe.

A stored recipe must go on reading its file as it did, right or wrong: its model's coefficients
and its proof are about those numbers. So a new rule that changes the numbers gets a switch here.
"""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Rules:
    comments: bool = True  # lines that start with # or %, and a header behind a mark or a label
    deep_headings: bool = True  # several rows of heading, and their repeats in joined files
    aligned_columns: bool = True  # and no guess at a space-separated row of the wrong width
    named_statistics: bool = True  # a last row labelled Median or the like is no data
    thousands: bool = True  # 1.150 beside 880
    months: bool = True  # 2020 Jan is no number with a unit
    stored_types: bool = True  # times of day, INT96, nanoseconds, and markers in single precision
    merged_cells: bool = True
    declared_levels: bool = (
        True  # a level called N/A, --na by a label's code, haven's missing codes
    )
    long_durations: bool = True  # of a day or more, in SPSS and SAS files
    repeated_names: bool = True  # in an R data frame
    spaces_and_tabs: bool = True  # numbers parted by spaces, and then a tab


# The version that brought each rule. The others came with version 2.
_SINCE = {"declared_levels": 3, "long_durations": 3, "repeated_names": 3, "spaces_and_tabs": 3}


def rules_of(version: int) -> Rules:
    return Rules(**{rule.name: version >= _SINCE.get(rule.name, 2) for rule in fields(Rules)})
