"""A one-line progress display for long work.

tqdm would start a monitor thread and fix the start method of the user's multiprocessing.
"""

import sys
import time


class Progress:
    """Show the share done and the time left on standard error. Without a label, show nothing."""

    def __init__(self, label: str | None, total: float) -> None:
        self.label = label
        self.total = total
        self.done = 0.0
        self.started = time.monotonic()
        self.shown_percent = -1

    def advance(self, amount: float = 1) -> None:
        self.done += amount
        is_finished = self.done >= self.total
        percent = 100 if is_finished else int(100 * self.done / self.total)
        if self.label is None or percent == self.shown_percent or not self.done:
            return
        self.shown_percent = percent
        elapsed = time.monotonic() - self.started
        left = elapsed * (self.total / self.done - 1)
        timing = f"in {elapsed:.0f} s" if is_finished else f"{left:.0f} s left"
        line = f"\r{self.label}: {percent:3d}% {timing:<16}"
        print(line, end="\n" if is_finished else "", file=sys.stderr, flush=True)
