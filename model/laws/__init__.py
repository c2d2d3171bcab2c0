"""Claim laws, one family to a module."""
