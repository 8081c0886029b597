"""The columns beside the key: their draws, and what is computed from those."""
