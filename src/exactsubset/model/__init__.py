"""A model of a table, by the table's own names: its options, rules, fit, equation and files."""
