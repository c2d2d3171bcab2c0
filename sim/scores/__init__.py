"""Turns paths into numbers. It knows the quantities, and nothing of how paths are made."""
