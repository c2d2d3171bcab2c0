"""Moves paths on. It knows the model, and nothing of the quantities."""
