"""Whatever runs came before, and whichever of their pieces are left, each row is counted once."""

from collections import Counter
from datetime import timedelta

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from repbid.logs.auctions import NO_DAY, SKIPPED
from repbid.logs.cache.manifest import CacheManifest
from repbid.logs.files.listing import LogFile
from repbid.logs.times import EPOCH

SCHEMA = pa.schema({"day": pa.date32(), "fault": pa.int64(), "first_tag": pa.int64(), "last_tag": pa.int64()})

#: A file's name, its time (so that tags collide), and the days of its rows; None removes it.
changes = st.tuples(
    st.sampled_from("abcde"), st.integers(1, 3), st.none() | st.sets(st.integers(NO_DAY, 4), max_size=3)
)
#: Changes to the files, the first day to read, how many commits the run lags by, and whether it commits.
runs = st.tuples(
    st.lists(changes, max_size=3), st.integers(1, 3), st.integers(0, 2), st.booleans() | st.just(True)
)


def scan(ledger, days_of):
    """What Spark would find: the (file, day) pairs that were wanted, and the rows that the ledger sees."""
    found, rows = [], []
    for job in ledger.jobs():
        for file in job.files:
            for day in days_of[file]:
                fault = SKIPPED if day not in job.days else int(day == NO_DAY)
                rows.append(
                    dict(zip(SCHEMA.names, (EPOCH + timedelta(day), fault, file.tag, file.tag), strict=True))
                )
                found += [(file, day)] * (day in job.days)
    return found, pa.Table.from_pylist(rows, SCHEMA)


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
        wanted = {NO_DAY, first, first + 1}
        ledger = CacheManifest(list(files.values()), commits[max(len(commits) - 1 - behind, 0)], wanted)
        found, rows = scan(ledger, days_of)
        if not ledger.record(rows, {}, additive=additive):
            found, rows = scan(ledger, days_of)
            assert ledger.record(rows, {}, additive=additive)
        reused = ledger.reused(first)
        counted = Counter(found + [pair for piece in reused for pair in contents[piece.name]])
        assert counted == Counter((file, day) for file in files.values() for day in days_of[file] & wanted)
        if not additive:
            assert not ({day for _, day in found} & {piece.day for piece in reused}) - {NO_DAY}
        for piece in ledger.added:
            contents[piece.name] = [
                (f, day) for f, day in found if day == piece.day and piece.part in (0, f.tag)
            ]
        if commits_too:
            commits.append([piece for piece in commits[-1] if piece not in ledger.stale()] + ledger.added)
            if not behind:
                assert CacheManifest(list(files.values()), commits[-1], wanted).jobs() == []
