"""Finds files that repeat other files: originals that were corrected, and byte-for-byte copies."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

from repbid.logs.files.listing import SMALL_FILE, LogFile
from repbid.words import plural, some

_CORRECTED = "_corrected"

#: Ad Manager names a Data Transfer file by its kind, network, day and hour.
_AD_MANAGER_FILE = re.compile(r"Network[A-Za-z]+_\d+_\d{8}_\d\d")


def corrected(files: Sequence[LogFile], *, is_ad_manager: bool) -> tuple[set[LogFile], list[str]]:
    """The files that a file named ``..._corrected`` replaces, and warnings that say so.

    A name that Ad Manager gave is replaced from any folder, whatever the format and the compression. Any
    other name is replaced only in Ad Manager's formats, and from its own folder.
    """
    if not any(_CORRECTED in file.path for file in files):
        return set(), []
    versions = defaultdict(list)
    for file in files:
        stem = file.name.partition(".")[0]
        original = stem.removesuffix(_CORRECTED)
        folder = None if _AD_MANAGER_FILE.fullmatch(original) else file.folder
        versions[folder, original].append((stem != original, file.modified, file))
    replaced, doubtful = set[LogFile](), list[LogFile]()
    for (folder, _), found in versions.items():
        *older, (is_corrected, _, newest) = sorted(found)
        if older and is_corrected and (is_ad_manager or folder is None):
            replaced.update(file for *_, file in older)
        elif older and is_corrected:
            doubtful.append(newest)
    warnings = []
    if replaced:
        warnings.append(
            f"Passed over {plural(len(replaced), 'log file')} that Ad Manager has since corrected: "
            f"{some(sorted(file.path for file in replaced))}."
        )
    if doubtful:
        warnings.append(
            f"Both {some(file.path for file in doubtful)} and the file without {_CORRECTED} in its name are "
            "counted. If one replaces the other, move the old one out of logs.path."
        )
    return replaced, warnings


def copies(
    digests: Mapping[LogFile, Hashable], whole_digest: Callable[[LogFile], int]
) -> tuple[set[LogFile], list[str]]:
    """The files that are copies of an older one, and a warning that names them.

    Files whose ``digests`` differ are not copies. A small file's digest covers all of it, so only large
    files with equal digests are read to their ends.
    """
    originals = {}
    for suspects in _alike(digests, digests.__getitem__):
        for same in [suspects] if suspects[0].size <= SMALL_FILE else _alike(suspects, whole_digest):
            oldest, *others = sorted(same, key=lambda file: (file.modified, file.path))
            originals.update(dict.fromkeys(others, oldest))
    if not originals:
        return set(), []
    pairs = some((f"{copy.path} is a copy of {originals[copy].path}" for copy in sorted(originals)), 3)
    return set(originals), [
        f"Passed over {plural(len(originals), 'log file')} with the very same bytes as another: {pairs}. "
        "Move copies out of logs.path."
    ]


def _alike(files: Iterable[LogFile], key: Callable[[LogFile], Hashable]) -> list[list[LogFile]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return [group for group in groups.values() if len(group) > 1]
