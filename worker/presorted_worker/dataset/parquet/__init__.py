"""These modules say which Parquet files a dataset has, and write and read one of them."""
