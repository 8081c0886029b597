"""The Parquet files that a dataset has, and the writing and reading of one of them."""
