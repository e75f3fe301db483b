"""From a sweep of surface patterns to the channel and its error. It knows nothing of HTTP or schemas."""

from onebit.estimation.estimator import Estimate, estimate
from onebit.estimation.patterns import DependentPatternsError, TooFewPatternsError

__all__ = ["DependentPatternsError", "Estimate", "TooFewPatternsError", "estimate"]
