"""These modules change an output: they admit a job, stage and commit its parts, and remove them."""
