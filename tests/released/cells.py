"""Digests of what the log tests read with release 7dc06fd, by the name of the test."""

import hashlib
import json
from pathlib import Path

RECORD = Path(__file__).parent / "cells_of" / "7dc06fd.json"
ARRAYS = ("day", "segment", "contract", "low", "high", "auctions")


def digest(logs):
    """Every bit of every cell, and the count of the rejects."""
    contents = [sorted(logs.rejects.items())]
    for name, cells in sorted(logs.publishers.items()):
        arrays = [getattr(cells, array).tolist() for array in ARRAYS]
        contents.append([name, cells.segments, cells.contracts, arrays, sorted(cells.hours.items())])
    return hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:10]


def recorded(test):
    """The digests of the reads that a test made. A later test has none."""
    return set(json.loads(RECORD.read_text()).get(test, "").split())
