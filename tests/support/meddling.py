"""A seeded walk in which a user meddles with files between the commands that delete or replace.

As a script, it walks on disk in numbered folders, and prints how often each command had each end.
"""

import io
import json
import logging
import os
import random
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import presorted
from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.staging import removal
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root, resolve
from support.outputs import Staged

OUT = "table/month/day"
TWO_HOURS = 'timestamps("2026-01-01T00:00", "2026-01-01T02:00")'
SHAPES = [{"rows_per_file": 4}, {"distribution": TWO_HOURS, "partition_by": "hour"}]
NAMES = ["notes.txt", "part-000001.parquet", "part-000007.parquet", "_SUCCESS", "a/_SUCCESS"]


def with_a_column(content, text="mine"):
    """Return the part as PyArrow writes it back with one more column, and with our footer."""
    file, sink = pq.ParquetFile(io.BytesIO(content)), io.BytesIO()
    table = file.read().replace_schema_metadata(file.metadata.metadata)
    pq.write_table(table.append_column("note", pa.array([text] * len(table))), sink)
    return sink.getvalue()


class Disk:
    def __init__(self, folder):
        self.root = folder

    def files(self):
        """Return the content of every file, without following links."""
        paths = (Path(folder, name) for folder, _, names in os.walk(self.root) for name in names)
        found = (path for path in paths if not path.is_symlink())
        return {str(path.relative_to(self.root)): path.read_bytes() for path in found}

    def write(self, path, content):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_bytes(content)

    def move(self, path, to):
        (self.root / to).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).rename(self.root / to)


class Bucket:
    def __init__(self, store, prefix):
        self.store, self.prefix, self.root = store, f"{prefix}/", f"s3://{store.bucket}/{prefix}"
        self.cache = {}

    def files(self):
        listed = self.store.client.list_objects_v2(Bucket=self.store.bucket, Prefix=self.prefix)
        found = [each for each in listed["Contents"] if not each["Key"].endswith("/")]
        for each in found:
            if each["ETag"] not in self.cache:
                self.cache[each["ETag"]] = self.store.get(each["Key"])
        return {each["Key"].removeprefix(self.prefix): self.cache[each["ETag"]] for each in found}

    def write(self, path, content):
        self.store.put(self.prefix + path, content)

    def move(self, path, to):
        self.write(to, self.store.get(self.prefix + path))
        self.store.client.delete_object(Bucket=self.store.bucket, Key=self.prefix + path)


class Walk:
    def __init__(self, storage, seed):
        self.storage, self.random = storage, random.Random(seed)
        self.root, self.out = Location.parse(storage.root), f"{storage.root}/{OUT}"
        self.job = {"n": 8, "seed": 1, **SHAPES[seed % 2]}
        self.written, self.log, self.ends = set(), [], Counter()
        make_root(self.root)
        self.repeat()

    def spec(self, **changes):
        return make_request(out="x", **self.job | changes).spec

    def output(self):
        return Output(resolve(self.root, OUT), self.root)

    # What the user does, to a file at any depth, in the dataset or in its staging.

    def write(self, path, content):
        self.written.add(content)
        self.storage.write(path, content)

    def altered(self, content):
        token = self.random.randbytes(8).hex()
        if self.random.random() < 0.6:
            with suppress(pa.ArrowException, OSError):
                return with_a_column(content, token)
        return content[:20] + token.encode() + content[36:]

    def edit(self, path, content):
        self.write(path, self.altered(content))

    def add(self, path, content):
        self.write(f"{self.above(path)}/{self.random.choice(NAMES)}", self.altered(content))

    def move(self, path, _content):
        self.storage.move(path, f"{self.above(path)}/{self.random.choice(NAMES)}")

    def link(self, path, _content):
        moved, to = self.random.choice([path, self.above(path)]), f"archive/{len(self.log)}"
        self.storage.move(moved, to)
        (self.storage.root / moved).symlink_to(self.storage.root / to)

    def protect(self, path, _content):
        protected = self.storage.root / self.random.choice([path, self.above(path)])
        protected.chmod(protected.stat().st_mode & ~0o222)

    def above(self, path):
        folders = Path(path).parents[:-1]
        return str(self.random.choice([folders[0], self.random.choice(folders)]))

    # What presorted does.

    def repeat(self):
        presorted.build(out=self.out, threads=1, **self.job)

    def overwrite(self):
        job = self.job | {"seed": self.job["seed"] + 1}
        presorted.build(out=self.out, threads=1, overwrite=True, **job)
        self.job = job

    def stage(self):
        Staged(self.out, overwrite=True, **self.job | {"seed": self.job["seed"] + 1})

    def cancel(self):
        self.output().discard(self.spec(seed=self.job["seed"] + 1))

    def repair(self):
        presorted.verify(self.out, repair=True)

    def keep(self):
        if removal.is_link(self.root / OUT):
            raise presorted.DatasetError("it is behind a link")
        nothing = dict.fromkeys(("fence", "on_gone"), lambda: None)
        with storage_errors("remove it"):
            removal.Removal(self.output(), self.spec(), number=1, **nothing).start()

    def meddle(self):
        files = self.storage.files()
        paths = sorted(
            (path for path in files if "/" in path and not path.endswith("job.json")),
            key=lambda path: (Path(path).name, files[path]),  # the staging's names vary by run
        )
        actions = [self.edit, self.edit, self.add, self.move]
        actions += [self.link, self.protect] if self.root.local else []
        if paths:
            action, path = self.random.choice(actions), self.random.choice(paths)
            self.log.append(f"{action.__name__} {path}")
            with suppress(OSError):  # the user's own protection is in the way
                action(path, files[path])

    def is_whole(self, files):
        return all(f"{OUT}/{path}" in files for path in layout_of(self.spec()).paths - {"_SUCCESS"})

    def command(self, name):
        before, end = self.storage.files(), "done"
        was_whole = self.is_whole(before)
        try:
            getattr(self, name)()
        except presorted.PresortedError:
            end = "refused"
        after = self.storage.files()
        self.log.append(f"{name} {end}")
        self.ends[self.log[-1]] += 1
        self.ends["kept aside"] += any(path.endswith(".foreign") for path in {*after} - {*before})
        assert self.written & {*before.values()} <= {*after.values()}, ("lost", self.log)
        if name == "keep":
            left = {path: each for path, each in before.items() if not path.startswith(f"{OUT}/")}
            assert after == (left if end == "done" else before), ("half removed", self.log)
        elif was_whole:
            assert self.is_whole(after), ("half replaced", self.log)
        hidden = {each for path, each in after.items() if path.startswith(".presorted-staging")}
        old = {each for path, each in before.items() if path.startswith(f"{OUT}/") and each}
        if name == "overwrite" and end == "done":
            was_hidden = {each for path, each in before.items() if path.startswith(".")}
            assert old & hidden <= was_hidden, ("stranded", self.log)

    def run(self, steps):
        for _ in range(steps):
            if self.random.random() < 0.7:
                self.meddle()
            self.command(
                self.random.choice(["repeat", "overwrite", "stage", "cancel", "repair", "keep"])
            )
        return self.ends


def main(folder, walks):
    logging.disable()
    ends = (Walk(Disk(folder / str(seed)), seed).run(6) for seed in range(walks))
    print(json.dumps(sum(ends, Counter())))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
