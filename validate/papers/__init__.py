"""The literature suite."""
