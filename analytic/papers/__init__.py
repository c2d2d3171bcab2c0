"""The formulas of each paper, for models whose terms never change."""
