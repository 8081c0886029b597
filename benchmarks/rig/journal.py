"""What happened, in a file beside the workers' logs and with the same clock."""

import shutil
import threading
import time
import traceback
from collections import Counter


class Journal:
    def __init__(self, file):
        self._file, self._lock = file, threading.Lock()
        self.problems, self.counts = [], Counter()

    def note(self, text):
        with self._lock, self._file.open("a") as file:
            print(time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()), text, file=file)

    def count(self, what, number=1):
        with self._lock:
            self.counts[what] += number

    def problem(self, kind, text):
        """Any one of these fails the run."""
        self.count(kind)
        self.problems.append(f"{kind}: {text}")
        self.note(f"PROBLEM {kind}: {text}")
        print(f"PROBLEM {kind}: {text}", flush=True)

    def conclude(self):
        """Return the run's exit code. The journal's folder of logs is kept only if it failed."""
        logs = self._file.parent
        if self.problems:
            print(f"\nFAILED, with the logs kept in {logs}", *self.problems, sep="\n")
            return 1
        shutil.rmtree(logs)
        return 0

    def start_thread(self, work, *arguments):
        """A checker that dies must not pass for one that found nothing."""

        def watched():
            try:
                work(*arguments)
            except BaseException:  # Polars' panics are no Exception
                self.problem("broken run", traceback.format_exc())

        thread = threading.Thread(target=watched, daemon=True)
        thread.start()
        return thread
