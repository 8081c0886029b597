"""Every change to an output: a job's admission, its staging and commit, and its removal."""
