"""The computing of an expression's terms for a view of rows, as Arrow arrays."""
