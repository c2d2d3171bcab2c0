"""A SciPy law with its parameters, for a search that tries hundreds: to freeze one takes longer than to use it."""


class Unfrozen:
    def __init__(self, family, *shapes, scale):
        for name in ("logpdf", "logsf", "sf", "ppf"):
            setattr(self, name, lambda x, name=name: getattr(family, name)(x, *shapes, scale=scale))
        self.rvs = lambda size, random_state: family.rvs(*shapes, scale=scale, size=size, random_state=random_state)
