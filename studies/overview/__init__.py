"""The report of `simulate` and `exact`. Nothing is imported here, so that neither waits for the other or for plots."""
