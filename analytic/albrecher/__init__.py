"""Albrecher, Teugels and Tichy: gamma series, with interest."""

MODULES: tuple[str, ...] = ("finite", "segerdahl")
