"""The proof format and its checker, which trusts no code of the solver's.

Only `proposals` imports the solver, and whatever comes from there is tested before it counts.
"""
