"""Rewrites the generated ends of settings.md and tables.md from the code: ``python -m docs.reference``."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pyspark.sql.pandas.types import from_arrow_type

from repbid.job.tables import TABLES
from repbid.settings import Settings

MARK = "<!-- The rest is written by `python -m docs.reference`. -->\n"


def settings(model: type[BaseModel] = Settings, places: tuple[str, ...] = ()) -> Iterator[str]:
    """A table of keys for each section. Sections with the same keys share one."""
    sections: dict[type[BaseModel], list[str]] = {}
    yield f"\n## {', '.join(f'`[{place}]`' for place in places) or 'Top level'}\n"
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        inner = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        if inner:
            sections.setdefault(inner, []).append(".".join([*places[:1], name]))
        else:
            yield f"| `{name}` | {_default(field)} | {_meaning(field, kinds)} |"
    for inner, names in sections.items():
        yield from settings(inner, tuple(names))


def _default(field: FieldInfo) -> str:
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"


def _meaning(field: FieldInfo, kinds: tuple[Any, ...]) -> str:
    if not field.description:
        raise ValueError(f"a setting has no description: {field}")
    is_table = get_origin(field.annotation) is dict
    starts = (
        ("One of", "Each key is one of", "Each value is one of") if is_table else ("One of",) * len(kinds)
    )
    lists = (
        f"{start} {', '.join(f'`{choice}`' for choice in get_args(kind))}."
        for start, kind in zip(starts, kinds, strict=True)
        if get_origin(kind) is Literal
    )
    return " ".join([field.description, *lists])


def tables() -> Iterator[str]:
    """Each table's columns, with the comments that are stored in it."""
    for table in TABLES.values():
        yield f"\n## `{table.name}`\n\n{table.comment}\n\n| Column | Type | Meaning [unit] |\n|---|---|---|"
        for name, kind, comment in table.columns:
            meaning = comment.replace("*", "\\*")
            yield f"| `{name}` | `{from_arrow_type(kind).simpleString()}` | {meaning} |"


def pages() -> dict[Path, str]:
    """What each page should hold."""
    found = {}
    for name, lines in (("settings.md", settings()), ("tables.md", tables())):
        path = Path(__file__).with_name(name)
        found[path] = path.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"
    return found


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
