"""The report on a comparison: its text, its tables and its figures."""
