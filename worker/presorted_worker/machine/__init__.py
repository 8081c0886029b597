"""This package counts the CPUs that a process may use, and runs threads on them."""
