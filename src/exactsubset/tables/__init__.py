"""Users' files and data frames as named numeric columns and groups. `api` has the ways in.

A file passes through `formats`, `layout`, `columns` and `design`, in that order.

Bad input of any kind, a missing file included, raises a `ValueError` whose message is ready to
print. Notices come back as strings. `tables.options` alone loads nothing heavy.
"""
