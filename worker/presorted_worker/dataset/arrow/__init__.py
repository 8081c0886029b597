"""These modules give a job's rows as Arrow data, with no files."""
