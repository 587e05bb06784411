"""Keeps each day's counts, so that a run scans only the files that are new."""
