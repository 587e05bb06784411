"""Finds the jars for a local session: Delta's, and those of the packages that the user adds."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pyspark

from repbid.errors import InputError, SetupError
from repbid.files import write_text

JARS_VARIABLE = "REPBID_JARS"
PACKAGES, CLASS_PATH = "spark.jars.packages", "spark.driver.extraClassPath"
EXTENSIONS, CATALOG = "spark.sql.extensions", "spark.sql.catalog.spark_catalog"

DELTA_CONF = {
    EXTENSIONS: "io.delta.sql.DeltaSparkSessionExtension",
    CATALOG: "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}


def with_delta(options: Mapping[str, str]) -> dict[str, str]:
    """Spark options with Delta's added. Other extensions, and another catalog, are kept."""
    extensions = dict.fromkeys([*options.get(EXTENSIONS, "").split(","), DELTA_CONF[EXTENSIONS]])
    return {**DELTA_CONF, **options, EXTENSIONS: ",".join(filter(None, extensions))}


def delta_package(spark_version: str = pyspark.__version__) -> str:
    """The Maven coordinates of the newest Delta that runs on a version of Spark.

    >>> delta_package("3.5.4"), delta_package("4.1.2")
    ('io.delta:delta-spark_2.12:3.3.3', 'io.delta:delta-spark_4.1_2.13:4.4.1')
    """
    major, minor, patch = map(int, re.findall(r"\d+", spark_version)[:3])
    if major == 3:
        return f"io.delta:delta-spark_2.12:{'3.3.3' if patch >= 3 else '3.2.0'}"
    if (major, minor, patch) == (4, 0, 0):
        return "io.delta:delta-spark_2.13:4.0.0"
    return f"io.delta:delta-spark_{major}.{minor}_2.13:4.4.1"


def hadoop_package(name: str) -> str:
    """The Maven coordinates of a part of Hadoop, at the version that the installed Spark holds."""
    own = next(_spark_jars().glob("hadoop-client-api-*.jar"), None)
    return f"org.apache.hadoop:{name}:{own.stem.removeprefix('hadoop-client-api-') if own else 'VERSION'}"


def jar_conf(packages: Sequence[str] = (), *, one_machine: bool = True) -> dict[str, str]:
    """Spark options that supply Delta and ``packages``.

    Delta comes from the user's folder of jars, from Spark's own, or else from Maven like the rest. On
    ``one_machine``, what an earlier start downloaded is used without asking Maven again.
    """
    jars = _users_jars()
    names = [*(jar.name for jar in jars), *_spark_artifacts(), *packages]
    if not any("delta-spark" in name for name in names):
        packages = [delta_package(), *packages]
    downloaded = downloaded_jars(packages) if one_machine else []
    conf = {CLASS_PATH: _class_path([*jars, *downloaded]), PACKAGES: "" if downloaded else ",".join(packages)}
    return {key: value for key, value in conf.items() if value}


def downloaded_jars(packages: Sequence[str]) -> list[Path]:
    """The jars that an earlier start resolved for just these packages, if they are all still there."""
    try:
        jars = [Path(line) for line in _record(packages).read_text(encoding="utf-8").splitlines()]
    except OSError:
        return []
    return jars if all(jar.is_file() for jar in jars) else []


def remember(packages: Sequence[str], jars: Sequence[Path]) -> None:
    """Note where Ivy put the packages' jars, so that later starts need neither Ivy nor the network."""
    with suppress(InputError):  # With a read-only home folder, each start asks Ivy again.
        write_text(_record(packages), "\n".join(map(str, jars)))


def _record(packages: Sequence[str]) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "repbid" / f"jars-{hashlib.sha256(' '.join(packages).encode()).hexdigest()[:16]}.txt"


def _users_jars() -> list[Path]:
    if not (folder := os.environ.get(JARS_VARIABLE)):
        return []
    jars = sorted(Path(folder).glob("*.jar"))
    if not any("delta-spark" in jar.name for jar in jars):
        raise SetupError(
            f"{JARS_VARIABLE} is {folder}, which holds no Delta jar. Put {delta_package()} and its "
            f"dependencies there, or unset {JARS_VARIABLE} to have them downloaded."
        )
    return jars


def _class_path(jars: list[Path]) -> str:
    # This path comes before Spark's own, so it must not hold a second version of any of Spark's libraries.
    present = _spark_artifacts()
    new = [jar for jar in jars if not {_artifact(jar), _artifact(jar).partition("_")[2]} & present]
    return os.pathsep.join(str(jar.absolute()) for jar in new)


def _spark_jars() -> Path:
    return Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent) / "jars"


def _spark_artifacts() -> set[str]:
    return {_artifact(jar) for jar in _spark_jars().glob("*.jar")}


def _artifact(jar: Path) -> str:
    """The file's name without its version. Ivy puts ``group_`` in front."""
    return re.sub(r"-\d[^-]*(-\w+)?$", "", jar.stem)
