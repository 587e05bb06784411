import csv

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats

from repbid.errors import InputError
from repbid.paper.experiments import reproduce


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return reproduce(tmp_path_factory.mktemp("paper") / "new folder")


def test_a_setting_is_infeasible_exactly_when_the_cheapest_auctions_cost_more(result):
    for setting in result.spend:
        least = stats.norm.cdf(stats.norm.ppf(0.8) - setting.sigma) / 0.8
        assert setting.feasible == (setting.target >= least)
    assert "18 settings run, 12 infeasible" in str(result)


def test_the_errors_are_sampling_noise(result):
    run = [setting for setting in result.cheapest + result.spend if setting.feasible]
    assert {len(setting.won) for setting in run} == {15}
    scores = np.concatenate([(s.won - s.share) / np.sqrt(s.share * (1 - s.share) / 10_000) for s in run])
    assert abs(scores.mean()) < 4 / np.sqrt(len(scores))
    assert scores.std() == pytest.approx(1, abs=0.1)
    for setting in run:
        assert abs(setting.price_error.mean()) < 4.5 * stats.sem(setting.price_error)


def test_the_files(result):
    table, *pictures = result.files
    with table.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 48 * 15 + 12
    assert {row["won"] for row in rows if row["feasible"] == "false"} == {""}
    assert float(rows[0]["won"]) == result.cheapest[0].won[0]
    assert [imread(picture).std() > 0 for picture in pictures] == [True, True]


def test_an_output_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="Choose another folder"):
        reproduce(tmp_path / "taken")
