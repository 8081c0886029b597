"""The engine behind `presorted`. Nothing in it is public API."""

import sys

from presorted_worker.pickles import ReleasedModules

sys.meta_path.append(ReleasedModules())  # As the last, it is asked only for what does not exist.
