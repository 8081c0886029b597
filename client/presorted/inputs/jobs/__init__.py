"""Files of jobs and of schedules, read and checked."""
