import tomllib

from tests.conftest import ROOT


def test_the_install_without_spark_asks_for_the_same_versions():
    full, light = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, ROOT / "packaging" / "serving")
    )
    wanted = full["dependencies"] + full["optional-dependencies"].get("serve", [])
    given = light["dependencies"] + light["optional-dependencies"]["planning"]
    assert sorted(given) == sorted(line for line in wanted if not line.startswith("pyspark"))
