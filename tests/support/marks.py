"""This module picks the cases of a costly test that the everyday run keeps."""

import pytest


def slow_except(cases, *everyday):
    """Return the cases for `parametrize`, all marked as slow but for the `everyday` ones."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case in everyday else pytest.mark.slow,
        )
        for case in cases
    ]
