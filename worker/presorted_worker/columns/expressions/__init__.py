"""This package computes the terms of an expression for a view of rows, as Arrow arrays."""
