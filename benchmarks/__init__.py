"""Each comparison runs beside its peer, in one run. ``python -m benchmarks --help`` lists them."""
