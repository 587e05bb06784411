"""Keeps ``bid_tables`` within the part of Delta's protocol that serving can read.

A table lists the features that its readers must have. A cluster can turn features on for every new
table, and anyone can turn one on later. Serving reads through deltalake, which lacks some of them.
"""

from collections.abc import Mapping

from repbid.errors import StoreError

#: Properties that override a cluster's defaults, so that every Delta reader can open a new table.
PLAIN_TABLE = {
    "delta.ignoreProtocolDefaults": "true",
    "delta.appendOnly": "false",
    "delta.checkpointPolicy": "classic",
    "delta.columnMapping.mode": "none",
    "delta.enableDeletionVectors": "false",
    "delta.enableIcebergCompatV1": "false",
    "delta.enableIcebergCompatV2": "false",
    "delta.enableTypeWidening": "false",
    "delta.enableVariantShredding": "false",
}

#: The features that concern readers, and that serving has.
READABLE = frozenset({"columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "variantType"})

_FOR_WRITERS_ONLY = frozenset(
    {
        "allowColumnDefaults",
        "appendOnly",
        "changeDataFeed",
        "checkConstraints",
        "checkpointProtection",
        "clustering",
        "domainMetadata",
        "generatedColumns",
        "identityColumns",
        "inCommitTimestamp",
        "invariants",
        "rowTracking",
    }
)

#: The version of the protocol from which a table names the features that its readers need.
_NAMES_FEATURES = 3


def require_servable(name: str, properties: Mapping[str, str]) -> None:
    """Raise ``StoreError`` if a table needs a reader feature that serving is not known to have.

    ``name`` is the table's name in SQL, and ``properties`` is what ``SHOW TBLPROPERTIES`` gives.
    """
    if int(properties.get("delta.minReaderVersion", 1)) < _NAMES_FEATURES:
        return
    features = {key.removeprefix("delta.feature.") for key in properties if key.startswith("delta.feature.")}
    if unknown := sorted(features - READABLE - _FOR_WRITERS_ONLY):
        drops = "; ".join(f"ALTER TABLE {name} DROP FEATURE `{feature}`" for feature in unknown)
        raise StoreError(
            f"{name} has the Delta feature {' and '.join(unknown)}, which serving cannot read, so nothing "
            f"was published. Run: {drops}. Or move the table away, and the next run makes it anew."
        )
