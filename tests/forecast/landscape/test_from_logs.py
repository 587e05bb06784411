"""Censored logs through Spark's binning: the fit must agree with lifelines on the raw rows."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from benchmarks.models_data import cdf_at
from repbid.forecast.landscape import fit_landscapes
from repbid.logs import read_logs
from repbid.settings import Settings

DAY = date(2026, 6, 15)


def test_binned_bounds_agree_with_lifelines_on_the_rows(spark, tmp_path):
    rng, count = np.random.default_rng(0), 100_000
    price = np.where(rng.random(count) < 0.2, 0.5, rng.lognormal(0, 0.7, count)) * (rng.random(count) < 0.9)
    # Half of the bids straddle the floor narrowly, as a plan's do when it takes a part of an atom.
    bid = np.where(rng.random(count) < 0.5, rng.uniform(0.499, 0.501, count), rng.uniform(0.3, 2, count))
    bid *= rng.random(count) < 0.9
    won, weight = price < bid, rng.integers(1, 4, count)
    rows = {"timestamp": "2026-06-14T12:00:00", "publisher": "news", "weight": weight}
    rows |= {"price": np.where(won, np.nan, price), "own_bid": np.where(won, bid, np.nan)}
    pd.DataFrame(rows).to_parquet(tmp_path / "log.parquet")
    columns = {"price_below": "own_bid", "weight": "weight"}
    logs = {"path": str(tmp_path / "log.parquet"), "format": "parquet", "columns": columns}
    places = {"contracts": {"path": "unused"}, "output": {"path": "unused"}}
    settings = Settings.model_validate({"logs": logs, **places})

    first = DAY - timedelta(1)
    cells = read_logs(spark, settings, first, DAY, priced_from=first, cache=None).publishers["news"]
    fitted = fit_landscapes(cells, DAY, settings.landscape)

    # Mirrored prices turn "under the bid" into lifelines' usual censoring.
    oracle = KaplanMeierFitter().fit(-np.maximum(price, bid), ~won, weights=weight)
    points = np.array([0.01, 0.3, 0.49, 0.51, 0.8, 1.2, 2, 4])
    expected = oracle.survival_function_at_times(-points)
    assert cdf_at(fitted.prices, fitted.probability, points)[0] == pytest.approx(expected, abs=0.007)
    assert fitted.mean_cpm[0] == pytest.approx(np.average(price, weights=weight), rel=0.005)
