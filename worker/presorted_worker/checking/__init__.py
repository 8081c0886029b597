"""Checks of published datasets: their files, the fit of their rows, and the seams between them."""
