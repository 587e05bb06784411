import pytest

from repbid import InputError, load_settings

LEAST = """
[logs]
path = "logs/*.csv"
[contracts]
path = "../contracts.csv"
[output]
path = "s3a://bucket/plans"
"""


def write(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "conf" / "repbid.toml"
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding=encoding)
    return path


def problems(path):
    with pytest.raises(InputError) as caught:
        load_settings(path)
    assert all(problem.startswith(str(path)) for problem in caught.value.problems)
    return caught.value.problems


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_relative_paths_start_at_the_files_folder_and_uris_stay(tmp_path, encoding):
    settings = load_settings(write(tmp_path, LEAST, encoding))
    assert settings.logs.path == str(tmp_path / "conf" / "logs" / "*.csv")
    assert settings.contracts.path == str(tmp_path / "contracts.csv")
    assert settings.output.path == "s3a://bucket/plans"


def test_every_problem_is_listed_with_its_key_and_its_fix(tmp_path):
    text = (
        'timezone = "Europe/Pariss"\n[landscape]\nlookbak_days = 3\n[plan]\nobjective = "l3"\nmargin = nan\n'
    )
    found = "\n".join(problems(write(tmp_path, text)))
    for part in (
        "'Europe/Paris'",
        "logs is missing",
        "contracts is missing",
        "output is missing",
        "landscape.lookbak_days is not a setting. Did you mean lookback_days?",
        "plan.objective is 'l3'. It should be 'l2' or 'kl'",
        "plan.margin is nan",
    ):
        assert part in found


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("[landscape]\nlookback_days = true", "landscape.lookback_days"),
        ("[plan]\nmargin = false", "plan.margin"),
        ("[limits]\nmax_cells = 1.5", "limits.max_cells"),
    ],
)
def test_a_value_of_another_kind_is_not_bent_to_fit(tmp_path, line, key):
    (problem,) = problems(write(tmp_path, f"{LEAST}\n{line}"))
    assert key in problem


@pytest.mark.parametrize(
    ("text", "encoding", "fix"),
    [
        ("[logs]\npath = logs", "utf-8", "quotes"),
        (LEAST, "utf-16", "Save it as UTF-8"),
        (LEAST + 'database = "plans"', "utf-8", "either path or database"),
        (LEAST.replace("s3a://bucket/plans", "plans/*"), "utf-8", "output.path"),
    ],
)
def test_files_that_cannot_be_used(tmp_path, text, encoding, fix):
    (problem,) = problems(write(tmp_path, text, encoding))
    assert fix in problem


def test_a_missing_file(tmp_path):
    assert "No such file" in problems(tmp_path / "absent.toml")[0]
