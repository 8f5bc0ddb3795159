"""What the rest of circjax uses from this package. None of it is public."""

from circjax.study._result import Study, near_truth, varying_conditions
