"""The declarations of these forms name this module. Their laws are in the files below."""

from presorted_worker.distributions.negative_binomial_logseries import logseries, negative_binomial
from presorted_worker.distributions.noncentral_chisquare import noncentral_chisquare

__all__ = ["logseries", "negative_binomial", "noncentral_chisquare"]
