"""What a job is: frozen values, their parsers, limits and errors. Standard library only."""
