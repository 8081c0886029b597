"""A job's rows as Arrow data, with no files."""
