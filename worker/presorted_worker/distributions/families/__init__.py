"""The laws of the named forms, with a file for each kind of law."""
