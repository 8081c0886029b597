"""These tests measure how well the key and the other columns fit their laws, in one pass."""
