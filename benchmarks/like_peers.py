"""A small table of taxi trips, and DuckDB's way to a large one that is like it.

python benchmarks/like_peers.py duckdb N OUT

The small table is the file `SOURCE`, beside OUT.
"""

import numpy as np

from peers import DUCKDB_FILES, main

SOURCE = "trips.csv"
TRIPS = 6_433


def write_trips(path):
    """Write a month of trips in the 14 columns of New York's, with their counts of values."""
    import pyarrow as pa
    import pyarrow.csv

    random = np.random.default_rng(7)
    pickup = np.datetime64("2019-03-01T00:00:00") + random.integers(0, 31 * 86400, TRIPS)
    distance = random.lognormal(0.6, 0.9, TRIPS).round(2)
    seconds = (120 + distance * random.uniform(150, 350, TRIPS)).astype(int)
    fare = (5 + 5.5 * distance).round() / 2
    is_card = random.random(TRIPS) < 0.72
    tip = (is_card * fare * random.uniform(0.1, 0.3, TRIPS)).round(2)
    tolls = 5.76 * (distance > 9)
    columns = {
        "pickup": pickup,
        "dropoff": pickup + seconds,
        "passengers": random.geometric(0.65, TRIPS).clip(max=6),
        "distance": distance,
        "fare": fare,
        "tip": tip,
        "tolls": tolls,
        "total": (fare + tip + tolls + 3.3).round(2),
        "color": np.where(random.random(TRIPS) < 0.85, "yellow", "green"),
        "payment": pa.array(np.where(is_card, "credit card", "cash"), mask=rare(random)),
    }
    zones = {end: (200 * random.random(TRIPS) ** 3).astype(int) for end in ("pickup", "dropoff")}
    boroughs = np.array(["Manhattan", "Queens", "Brooklyn", "Bronx", "Staten Island"])
    for end, zone in zones.items():
        columns[f"{end}_zone"] = pa.array([f"Taxi zone no. {n}" for n in zone], mask=rare(random))
    for end, zone in zones.items():
        columns[f"{end}_borough"] = pa.array(boroughs[zone // 40], mask=rare(random))
    pyarrow.csv.write_csv(pa.table(columns), path)


def rare(random):
    return random.random(TRIPS) < 0.005


def duckdb(n, out):
    """Repeat each trip, move both its times by up to half an hour, and sort."""
    import duckdb

    rows = f"""
        SELECT * EXCLUDE (jitter) REPLACE (pickup + jitter AS pickup, dropoff + jitter AS dropoff)
        FROM (
            SELECT trips.*, to_seconds(floor(3600 * random()) - 1800) AS jitter
            FROM trips CROSS JOIN range({round(n / TRIPS)})
        )
        ORDER BY pickup
    """
    with duckdb.connect(config={"temp_directory": str(out / "spill")}) as connection:
        source = {"path": str(out.with_name(SOURCE))}
        connection.execute("CREATE TABLE trips AS FROM read_csv($path)", source)
        target = {"path": str(out / "all.parquet")}
        connection.execute(f"COPY ({rows}) TO $path ({DUCKDB_FILES})", target)


if __name__ == "__main__":
    main([duckdb])
