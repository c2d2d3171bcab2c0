"""What ruinlab raises and warns."""


class InputError(ValueError):
    """The input is wrong, or asks for what cannot be computed. The message names the cause.

    Examples
    --------
    >>> import ruinlab as rl
    >>> try:
    ...     rl.Exponential(mean=-5)
    ... except rl.InputError as error:
    ...     print(error)
    mean must be positive, not -5
    """


class Refusal(InputError):
    """The input is valid, but no trustworthy number can be given for it. The message says why.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(loading=0.2, claim_rate=1, claims=rl.Lomax(shape=3, scale=10))
    >>> try:
    ...     rl.adjustment_coefficient(model)
    ... except rl.Refusal as error:
    ...     print(str(error).split(":")[0])
    no adjustment coefficient exists
    """


class RuinlabWarning(UserWarning):
    """A result needs care in reading. The same text is in the result's `warnings`.

    Examples
    --------
    >>> import warnings, ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> with warnings.catch_warnings(action="ignore", category=rl.RuinlabWarning):
    ...     result = rl.simulate(model, u=500, t=1, paths=1000, seed=1, estimator="crude")
    >>> result.warnings[0][:18]
    'No path was ruined'
    """
