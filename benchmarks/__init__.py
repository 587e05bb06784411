"""Each comparison runs beside its peer, in one run. ``./dev bench --help`` lists them."""
