"""Counting, tilting and Asmussen-Kroese, and the choice among them."""
