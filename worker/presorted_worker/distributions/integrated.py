"""The declarations of these forms name this module. Their laws are in the files below."""

from presorted_worker.distributions.noncentral_f import noncentral_f
from presorted_worker.distributions.vonmises_wald import vonmises, wald

__all__ = ["noncentral_f", "vonmises", "wald"]
