"""Albrecher, Teugels and Tichy: gamma series, with interest."""

MODULES: tuple[str, ...] = ("closed_forms", "delbaen_haezendonck", "finite", "segerdahl", "series", "ultimate")
