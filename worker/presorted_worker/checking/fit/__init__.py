"""Statistical tests of whether rows fit their laws."""
