"""NumPy and Arrow build the orders table, by day, on every core, and sync what they wrote.

python benchmarks/order_peers.py numpy N OUT

They draw each customer's and product's values once, and gather them from arrays for each row.
"""

import numpy as np

from event_peers import USERS, by_day, zipf_users
from peers import main, write_parquet

PRODUCTS = 10_000


def numpy(n, out):
    import pyarrow as pa
    import pyarrow.compute as pc

    entities, draw_customers = np.random.default_rng(0), zipf_users()
    numbers = pa.array(np.arange(USERS + 1)).cast(pa.string())
    emails = pc.binary_join_element_wise("user", numbers, "@example.com", "")
    countries = entities.choice(3, USERS + 1, p=[3 / 6, 2 / 6, 1 / 6]).astype(np.int8)
    categories = entities.choice(3, PRODUCTS + 1, p=[0.5, 0.4, 0.1]).astype(np.int8)
    laptops, others = (entities.lognormal(*law, PRODUCTS + 1) for law in ((6.8, 0.3), (3, 0.5)))
    prices = np.where(categories == 2, laptops, others).round(2)
    country_names, category_names = (
        pa.array(["DE", "FR", "JP"]),
        pa.array(["book", "toy", "laptop"]),
    )
    time, label = pa.timestamp("us", "UTC"), pa.dictionary(pa.int8(), pa.string())
    types = {"ts": time, "customer": "int64", "email": "string", "country": label}
    types |= {"product": "int64", "category": label, "price": "double", "quantity": "int64"}
    types |= {"total": "double", "shipped": time}
    schema = pa.schema(pa.field(name, type, nullable=False) for name, type in types.items())

    def batch(keys, random):
        count = len(keys)
        customer, product = draw_customers(random, count), random.integers(1, PRODUCTS + 1, count)
        price, quantity = prices.take(product), 1 + random.poisson(1, count)
        columns = [
            pa.array(keys, time),
            pa.array(customer),
            emails.take(customer),
            pa.DictionaryArray.from_arrays(countries.take(customer), country_names, safe=False),
            pa.array(product),
            pa.DictionaryArray.from_arrays(categories.take(product), category_names, safe=False),
            pa.array(price),
            pa.array(quantity),
            pa.array((price * quantity).round(2)),
            pa.array(keys + random.exponential(86_400e6, count).astype(np.int64), time),
        ]
        return pa.RecordBatch.from_arrays(columns, schema=schema)

    def write(*arguments):
        write_parquet(*arguments, use_dictionary=["country", "category", "quantity"])

    by_day(n, out, write, schema, batch)


if __name__ == "__main__":
    main([numpy])
