"""Turns the long Java traces of a faulty set-up into a few lines that name the cause and the fix."""

import re

from repbid.errors import InputError, RepbidError, SetupError, message_of
from repbid.spark.jars import DELTA_CONF, delta_package, hadoop_package

_NO_DELTA = re.compile(
    r"Failed to find (?:the )?data source: delta|DELTA_CONFIGURE_SPARK_SESSION|"
    r"Cannot find catalog plugin class[^\n]*DeltaCatalog|PARSE_SYNTAX_ERROR.*DESCRIBE HISTORY",
    re.DOTALL,
)
_NO_CONNECTOR = re.compile(
    r'No FileSystem for scheme:? "?(\w+)|Class [\w.]*\.fs\.(\w+)\.[\w.]*FileSystem not found'
)
_NO_CREDENTIALS = re.compile(r"NoAuthWithAWSException|Unable to load (?:AWS )?credentials")
_REFUSED = re.compile(
    r"AccessDeniedException|AccessControlException|INSUFFICIENT_PERMISSIONS|\(Permission denied\)"
)
_NO_BUCKET = re.compile(r"UnknownStoreException|NoSuchBucket")
_UNREACHABLE = re.compile(r"Unable to execute HTTP request: [^\n]*|UnknownHostException: [^\n]*")
_NO_SERVER = re.compile(r"RETRIES_EXCEEDED|StatusCode\.UNAVAILABLE")

#: The part of Hadoop that holds the connector, by a URI's scheme or by the connector's Java package.
_CONNECTORS = {
    "s3a": "hadoop-aws",
    **dict.fromkeys(("abfs", "abfss", "wasb", "wasbs", "azure", "azurebfs"), "hadoop-azure"),
}


def explained(error: BaseException) -> RepbidError | None:
    """The short form of an error from Spark, if its cause is one that the user can mend."""
    if isinstance(error, RepbidError):
        return None
    text = message_of(error)
    if _NO_DELTA.search(text):
        options = " ".join(f"--conf {key}={value}" for key, value in DELTA_CONF.items())
        return SetupError(
            f"This Spark session cannot use Delta. Start it with: --packages {delta_package()} {options} "
            "(or --jars with local copies in place of --packages). A running session cannot take them."
        )
    if found := _NO_CONNECTOR.search(text):
        return SetupError(_connector_advice(found[1] or found[2]))
    if _NO_CREDENTIALS.search(text):
        return SetupError(
            f"Spark found no credentials for {_place(text)}. Set AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or give the cluster a role."
        )
    if found := _REFUSED.search(text):
        return SetupError(
            f"Access to {_place(text[found.start() :])} was refused. Check the credentials that Spark uses: "
            f"they must list and read the inputs, and also write the output. {_said(text, found)}"
        )
    if found := _NO_BUCKET.search(text):
        return InputError(f"The bucket of {_place(text[found.start() :])} does not exist. Check the URI.")
    if found := _UNREACHABLE.search(text):
        return SetupError(
            f"Spark cannot reach {_place(text)}. Check the URI, the endpoint in spark.options, and the "
            f"network. {_said(text, found)}"
        )
    if _NO_SERVER.search(text):
        return SetupError("The Spark Connect server does not answer. Check that it runs, and SPARK_REMOTE.")
    return None


def _connector_advice(scheme: str) -> str:
    if scheme in ("s3", "s3n"):
        return f"This Spark has no connector for {scheme}:// URIs. Write them as s3a://."
    package = hadoop_package(_CONNECTORS[scheme]) if scheme in _CONNECTORS else "GROUP:ARTIFACT:VERSION"
    return (
        f"This Spark has no connector for {scheme} URIs. Check the URI, or add the connector to the settings "
        f'as [spark] packages = ["{package}"]. For spark-submit or a Connect server, give it to --packages.'
    )


def _place(text: str) -> str:
    """The first URI in an error's text."""
    found = re.search(r"\b(?!https?:)[a-z][a-z0-9]+:/[^\s'\"`]*[^\s'\"`:.,;)\]]", text)
    return found[0] if found else "the storage"


def _said(text: str, found: re.Match[str]) -> str:
    """The line of a trace that holds a match, without the names of Java classes."""
    line = text[text.rfind("\n", 0, found.start()) + 1 :].partition("\n")[0]
    return "Spark said: " + re.sub(r"(?:Caused by: |^: )|\(?(?:\w+\.){2,}\w*Exception[:)] ", "", line)[:300]
