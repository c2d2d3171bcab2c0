"""Readers of users' files: cells, numerals, dates, claims files and tables. They know nothing of ruin."""
