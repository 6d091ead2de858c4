"""From rows of numbers to a chosen subset: `selecting.select`, and the questions put to its result.

Columns go by number here, and units by their number in the order of their first columns.
"""
