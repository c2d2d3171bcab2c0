"""What ruinlab raises and warns."""


class InputError(ValueError):
    """The input is wrong, or asks for what cannot be computed. The message names the cause."""


class Refusal(InputError):
    """A method cannot give a trustworthy number for this input."""


class RuinlabWarning(UserWarning):
    """A result needs care in reading."""
