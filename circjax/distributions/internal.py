"""What the rest of circjax uses from this package. None of it is public."""

from circjax.distributions._common import norm_tolerance
from circjax.distributions.von_mises import centred_sample

__all__ = ["centred_sample", "norm_tolerance"]
