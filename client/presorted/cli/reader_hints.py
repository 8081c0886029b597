"""This module writes the lines of code that read a dataset, whatever its path holds."""

import re

_WILDCARD = re.compile(r"[*?[]")


def _polars(folder: str) -> str:
    # On S3, only the final slash makes it a folder.
    literal = ", glob=False" if _WILDCARD.search(folder) else ""
    return f"polars.scan_parquet({folder + '/'!r}{literal})"


def _duckdb(folder: str, partitioned: bool) -> str:
    literal = _WILDCARD.sub(r"[\g<0>]", folder).replace("'", "''")
    source = f"'{literal}/{'*/' if partitioned else ''}*.parquet'"
    if "=" in folder:  # DuckDB would make a column of that name, even in place of one in the files.
        source = f"read_parquet({source}, hive_partitioning = false)"
    return f"SELECT * FROM {source}  -- DuckDB"


def reading_lines(path: str, *, partitioned: bool) -> list[str]:
    """Return a line of code each for presorted, Polars and DuckDB."""
    folder = path.rstrip("/")
    # A name with a colon would pass for a URL.
    if re.match(r"[^/]*:", folder) and not folder.startswith("s3://"):
        folder = f"./{folder}"
    lines = [f"presorted.open({folder!r})", _polars(folder)]
    # No pattern of DuckDB's matches a backslash, which it takes for a slash.
    return lines if "\\" in folder else [*lines, _duckdb(folder, partitioned)]
