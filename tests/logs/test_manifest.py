"""Whatever runs came before, and whichever of their entries are left, each row is counted once."""

from collections import Counter
from datetime import date

from hypothesis import given, settings
from hypothesis import strategies as st

from repbid.logs.cache.manifest import CacheManifest
from repbid.logs.files.listing import LogFile

DAYS = [date(2026, 6, day) for day in range(1, 5)]

#: A file's name, its time (so that tags collide), and the days of its rows; None removes it.
changes = st.tuples(
    st.sampled_from("abcde"),
    st.integers(1, 3),
    st.none() | st.sets(st.sampled_from([None, *DAYS]), max_size=3),
)
#: Changes to the files, the first day to read, how many commits the run lags by, and whether it commits.
runs = st.tuples(
    st.lists(changes, max_size=3), st.integers(1, 3), st.integers(0, 2), st.booleans() | st.just(True)
)


def scan(manifest, days_of):
    """What Spark would find: the (file, day) pairs that were wanted, and the tags that it reports."""
    rows = [
        (file, day, day in job.days) for job in manifest.jobs() for file in job.files for day in days_of[file]
    ]
    tags = {day: [file.tag for file, on, _ in rows if on == day] for day in DAYS}
    by_day = {day: (min(found), max(found)) for day, found in tags.items() if found}
    undated = {file.tag for file, day, wanted in rows if wanted and day is None}
    return [(file, day) for file, day, wanted in rows if wanted], (by_day, undated)


@settings(max_examples=400)
@given(st.lists(runs, min_size=2, max_size=8), st.booleans())
def test_each_row_is_counted_once(history, additive):
    files, days_of, contents, commits = {}, {}, {}, [[]]
    for edits, first, behind, commits_too in history:
        for name, modified, days in edits:
            files.pop(name, None)
            if days is not None:
                files[name] = LogFile(name, 1, modified, len(days_of))
                days_of[files[name]] = days
        wanted = set(DAYS[first - 1 : first + 1])
        manifest = CacheManifest(
            list(files.values()), commits[max(len(commits) - 1 - behind, 0)], wanted, max(wanted)
        )
        found, tags = scan(manifest, days_of)
        if not manifest.record(*tags, {}, additive=additive):
            found, tags = scan(manifest, days_of)
            assert manifest.record(*tags, {}, additive=additive)
        reused = manifest.reused()
        assert all(entry.day < max(wanted) for entry in reused if entry.kind == "volumes")
        counted = Counter(found + [pair for entry in reused for pair in contents[entry.name]])
        assert counted == Counter(
            (file, day) for file in files.values() for day in days_of[file] & {None, *wanted}
        )
        if not additive:
            assert not ({day for _, day in found} & {entry.day for entry in reused}) - {None}
        for entry in manifest.added:
            contents[entry.name] = [
                (f, day) for f, day in found if day == entry.day and entry.tag in (None, f.tag)
            ]
        if commits_too:
            commits.append([entry for entry in commits[-1] if entry not in manifest.stale()] + manifest.added)
            if not behind:
                assert CacheManifest(list(files.values()), commits[-1], wanted, max(wanted)).jobs() == []
