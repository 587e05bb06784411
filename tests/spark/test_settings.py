"""The ``[spark]`` section, and the jars that it leads to. No JVM starts."""

import pytest

from repbid import InputError, load_settings
from repbid.spark import jars
from repbid.spark.jars import CLASS_PATH, PACKAGES, delta_package, jar_conf, remember, with_delta


def with_section(world, text):
    world.config.write_text(f"{world.config.read_text(encoding='utf-8')}\n{text}", encoding="utf-8")
    return load_settings(world.config)


def test_options_become_text_with_or_without_quotes_and_are_never_dumped(world):
    settings = with_section(
        world, '[spark.options]\nspark.ui.enabled = true\nspark.ui.port = 1\n"spark.x.secret.key" = "hush"'
    )
    assert settings.spark.options == {
        "spark.ui.enabled": "true",
        "spark.ui.port": "1",
        "spark.x.secret.key": "hush",
    }
    assert "hush" not in settings.model_dump_json() + repr(settings)


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ('[spark]\npackages = ["hadoop-aws"]', "group:artifact:version"),
        ('[spark.options]\n"fs.s3a.endpoint" = "x"', "write spark.hadoop.fs.s3a.endpoint"),
        ('[spark.options]\n"spark.jars" = ["a", "b"]', "with commas"),
        ('[spark]\npackage = ["a:b:1"]', "Did you mean packages"),
    ],
)
def test_a_bad_section_names_its_fix(world, text, fix):
    with pytest.raises(InputError, match=fix):
        with_section(world, text)


def test_downloads_are_remembered_for_their_own_packages_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv(jars.JARS_VARIABLE, raising=False)
    jar, both = tmp_path / "a_b-1.jar", [delta_package(), "a:b:1"]
    jar.touch()
    remember(both, [jar])

    assert jar_conf(["a:b:1"]) == {CLASS_PATH: str(jar)}
    assert jar_conf() == {PACKAGES: delta_package()}
    assert jar_conf(["a:b:1"], one_machine=False) == {PACKAGES: ",".join(both)}
    assert jar_conf(["io.delta:delta-spark_2.13:9"]) == {PACKAGES: "io.delta:delta-spark_2.13:9"}
    jar.unlink()
    assert jar_conf(["a:b:1"]) == {PACKAGES: ",".join(both)}


def test_other_extensions_are_kept():
    assert (
        with_delta({jars.EXTENSIONS: "mine"})[jars.EXTENSIONS] == f"mine,{jars.DELTA_CONF[jars.EXTENSIONS]}"
    )
