"""Jobs whose rows are copies of those of a real table, as `--like` asks for."""
