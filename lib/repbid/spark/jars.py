"""Finds the Delta jars for a local session."""

import os
import re
from importlib.metadata import version
from pathlib import Path

import pyspark

from repbid.errors import SetupError

JARS_VARIABLE = "REPBID_JARS"

DELTA_CONF = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}


def delta_package() -> str:
    """The Maven coordinates of the Delta jars for the installed Spark."""
    spark_line = ".".join(pyspark.__version__.split(".")[:2])
    return f"io.delta:delta-spark_{spark_line}_2.13:{version('delta-spark')}"


def jar_conf() -> dict[str, str]:
    """Spark options that supply Delta: the user's jars, Spark's own, earlier downloads, or Maven's."""
    if folder := os.environ.get(JARS_VARIABLE):
        jars = sorted(Path(folder).glob("*.jar"))
        if not any("delta-spark" in jar.name for jar in jars):
            raise SetupError(
                f"{JARS_VARIABLE} is {folder}, which holds no Delta jar. Put {delta_package()} and its "
                f"dependencies there, or unset {JARS_VARIABLE} to have them downloaded."
            )
        return _class_path(jars)
    if any(name.startswith("delta-spark") for name in _spark_artifacts()):
        return {}
    if jars := downloaded_jars():
        return _class_path(jars)
    return {"spark.jars.packages": delta_package()}


def downloaded_jars() -> list[Path]:
    """The jars that an earlier start resolved, if they are all still there."""
    try:
        jars = [Path(line) for line in _record().read_text(encoding="utf-8").splitlines()]
    except OSError:
        return []
    return jars if all(jar.is_file() for jar in jars) else []


def remember(jars: list[Path]) -> None:
    """Note where Ivy put the jars, so that later starts need neither Ivy nor the network."""
    record = _record()
    draft = record.with_suffix(f".{os.getpid()}")
    try:
        record.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text("\n".join(map(str, jars)), encoding="utf-8")
        draft.replace(record)
    except OSError:
        pass  # With a read-only home folder, each start asks Ivy again.


def _record() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "repbid" / f"{delta_package().replace(':', '_')}.txt"


def _class_path(jars: list[Path]) -> dict[str, str]:
    # This path comes before Spark's own, so it must not hold a second version of any of Spark's libraries.
    present = _spark_artifacts()
    new = [jar for jar in jars if not {_artifact(jar), _artifact(jar).partition("_")[2]} & present]
    return {"spark.driver.extraClassPath": os.pathsep.join(str(jar.absolute()) for jar in new)}


def _spark_artifacts() -> set[str]:
    home = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)
    return {_artifact(jar) for jar in (home / "jars").glob("*.jar")}


def _artifact(jar: Path) -> str:
    """The file's name without its version. Ivy puts ``group_`` in front."""
    return re.sub(r"-\d[^-]*(-\w+)?$", "", jar.stem)
