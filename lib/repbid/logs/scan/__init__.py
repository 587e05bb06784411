"""Reduces log rows to histograms, in column expressions that any engine behind Spark can run.

The rows go through ``normalize``, ``checks``, ``bins`` and ``aggregate`` in one query. ``scanner`` runs it.
"""
