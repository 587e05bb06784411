"""Loads files, or a table, in the format that the settings name."""

from collections.abc import Iterable, Mapping, Sequence

from pyspark.sql import functions as F

from repbid.logs.fields import Fields, segment_roles, wanted_columns
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.listing import LogFile
from repbid.logs.formats import format_of
from repbid.logs.raw import LIST_TYPES, RawFrame, file_tag, finder
from repbid.settings.logs import LogSettings

Source = tuple[RawFrame, Fields]


class Sources:
    """A dataset's raw rows, and where their fields are. Asking twice for the same files costs nothing."""

    def __init__(self, dataset: LogDataset) -> None:
        self.dataset = dataset
        self._format = format_of(dataset.logs)
        self._loaded: dict[frozenset[LogFile], list[Source]] = {}

    def of(self, files: Sequence[LogFile]) -> list[Source]:
        """One source for each group of files that are written alike. Empty files give none."""
        if (key := frozenset(files)) not in self._loaded:
            logs, form = self.dataset.logs, self._format
            self._loaded[key] = [(raw, form.fields(raw, logs, form.defaults)) for raw in self._load(files)]
        return self._loaded[key]

    def drop_copies(self, cached_digests: Mapping[int, int]) -> None:
        """Leave out the files that are copies of others."""
        wanted = wanted_columns(self.dataset.logs, self._format.defaults)
        self.dataset.drop_copies(self._format.sniff, wanted, cached_digests)

    def newest(self) -> list[Source]:
        """The newest file that has rows, to show the columns' types; none if they are always text."""
        if self._format.is_all_text and self.dataset.table is None:
            return []
        newest_first = sorted(self.dataset.files, key=lambda file: file.modified, reverse=True)
        return next(filter(None, (self.of([file]) for file in newest_first)), [])

    def _load(self, files: Sequence[LogFile]) -> list[RawFrame]:
        dataset, logs, form = self.dataset, self.dataset.logs, self._format
        if dataset.table is None:
            wanted = wanted_columns(logs, form.defaults)
            groups = dataset.groups(files, form.sniff, wanted)
            return [form.load(dataset.spark, group, wanted, logs) for group in groups]
        if (rows := dataset.table_rows(list(files))) is None:
            return []
        tag = file_tag() if files else F.lit(0).cast("long")
        return [RawFrame(logs.name, rows, finder(logs.name, rows.schema), tuple(rows.columns), tag=tag)]


def list_columns(sources: Iterable[Source], logs: LogSettings) -> set[str]:
    """The names in ``logs.segment_by`` whose type is a list in any of the sources."""
    roles = dict(zip(logs.segment_columns, segment_roles(logs), strict=True))
    return {name for _, fields in sources for name in roles if fields.columns[roles[name]].type in LIST_TYPES}
