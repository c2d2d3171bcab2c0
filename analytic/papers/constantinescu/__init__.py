"""Constantinescu, Samorodnitsky and Zhu: ultimate ruin with gamma claims."""

MODULES: tuple[str, ...] = ("erlang", "rational", "series", "thorin")
