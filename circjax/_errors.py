"""The error and warning types of the package."""


class DataError(ValueError):
    """The data, or an option given with it, cannot be analysed. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data deserves a look, though the analysis went ahead."""


class FitWarning(UserWarning):
    """A fit or a sampler gave an answer that should not be taken at face value."""
