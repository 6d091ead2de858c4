"""Handing a model on: its coefficients as a table, and its predictions as SQL or a workbook."""
