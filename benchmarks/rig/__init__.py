"""This package holds the clusters, storage, clients and faults of `chaos.py` and `hosts.py`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))
