"""These modules find rows in a published dataset."""
