"""Constantinescu, Samorodnitsky and Zhu: ultimate ruin with gamma claims."""

MODULES: tuple[str, ...] = ("erlang", "method_one", "method_three", "method_two", "rational", "thorin")
