"""Large jobs that are quick to parse, and what Redis holds of them."""

import json

from support.nightly import NIGHTLY


def long_column(word, characters=100_000):
    """A column of long texts that each begin with `word`."""
    return f"choice({json.dumps([f'{word}{i}'.ljust(500, '.') for i in range(characters // 500)])})"


def large_columns(word="secret"):
    """Some 200,000 characters, and a function of level 4."""
    columns = {"id": "sequence(1)", "band": "digitize(id, [10, 20])"}
    return columns | {"a": long_column(f"{word}-a"), "b": long_column(f"{word}-b")}


LARGE = {"n": 20, "seed": 1, "with_columns": large_columns()}
LARGE_NIGHTLY = NIGHTLY | {"n": "10/day", "with_columns": large_columns()}


def stored(redis):
    """All that Redis holds in strings, hashes, lists and sets, as one text."""
    readers = {
        "string": redis.get,
        "hash": redis.hgetall,
        "list": lambda key: redis.lrange(key, 0, -1),
        "set": redis.smembers,
    }
    return "".join(str(readers.get(redis.type(key), str)(key)) for key in redis.keys("*"))


def shared_keys(redis):
    return redis.keys("presorted:text*") + redis.keys("presorted:holders:*")
