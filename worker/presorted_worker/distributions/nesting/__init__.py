"""Forms that are made of other forms truncate, mix or round their laws."""
