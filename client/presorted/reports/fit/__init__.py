"""Tests of how well sorted rows fit their distribution, all made in one pass."""
