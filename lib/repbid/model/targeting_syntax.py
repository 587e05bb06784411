"""Reads the text of a targeting into clauses, and refuses what looks like a slip of the pen."""

import re
from collections.abc import Iterator

from repbid.model.clause import LINE_BREAK, RANGE, UNDER, Clause, bounds, unescape
from repbid.words import nearest_texts

EXAMPLE = "region=CA|NY; device!=tablet"

_NAME = re.compile(r"([^;=]*?)(!?=|;|\Z)")
_VALUE = re.compile(r'\s*(?:"((?:[^"]|"")*)"\s*|([^;|]*))([;|]|\Z)')


def read_clauses(text: str, names: list[str], problems: list[str], *, patterns: bool) -> Iterator[Clause]:
    """The clauses as they are written. What is wrong with them is added to ``problems``."""
    position = 0
    while position < len(text):
        head = _NAME.match(text, position)
        assert head is not None
        written, operator, position = head[1].strip(), head[2], head.end()
        if not operator.endswith("="):
            if written:
                problems.append(
                    f"{written!r} has no = or !=. Write clauses as in {EXAMPLE}, "
                    "with double quotes around a value that holds a semicolon."
                )
            continue
        values, paths, ranges, ending = set(), set(), set(), "|"
        while ending == "|":
            token = _VALUE.match(text, position)
            assert token is not None
            quoted, bare, ending, position = token[1], (token[2] or "").strip(), token[3], token.end()
            if quoted is not None:
                values.add(unescape(quoted.replace('""', '"')))
            elif not patterns and RANGE.fullmatch(bare):
                values.add(bare)
            elif problem := _slip(written, bare, names):
                problems.append(problem)
            elif patterns and bare.endswith(UNDER):
                paths.add(unescape(bare.removesuffix(UNDER)))
            elif RANGE.fullmatch(bare):
                ranges.add(bare)
            else:
                values.add(unescape(bare))
        name = _resolve(unescape(written), names, problems)
        if name is not None and (values or paths or ranges):
            yield Clause(name, frozenset(values), operator == "!=", frozenset(paths), frozenset(ranges))


def _slip(name: str, value: str, names: list[str]) -> str | None:
    """Why an unquoted value is more likely a slip of the pen than a value."""
    if not value:
        return f'{name!r} has an empty value. Remove it, or write "" for traffic with no value.'
    swallowed = any(re.search(rf"(^|[\s,&]){re.escape(other)}\s*!?=", value, re.I) for other in names)
    if swallowed or value[0] == "=":
        return (
            f"the value {value!r} of {name!r} holds an =. Write clauses as in {EXAMPLE}, "
            "or put the value in double quotes."
        )
    if value[0] in '"“”„':
        return f'the value {value!r} of {name!r} opens a quote. Put plain quotes (") around the whole value.'
    if LINE_BREAK.search(value):
        return (
            f"the value {value!r} of {name!r} holds a line break or a tab. Join values with |, "
            "or put the value in double quotes."
        )
    if RANGE.fullmatch(value) and bounds(value)[0] > bounds(value)[1]:
        return f"the range {value} of {name!r} runs backwards. Put the lower end first."
    return None


def _resolve(written: str, names: list[str], problems: list[str]) -> str | None:
    if written in names:
        return written
    alike = [name for name in names if name.strip().casefold() == written.casefold()]
    if len(alike) == 1:
        return alike[0]
    fix = f"Use {' or '.join(nearest_texts(written, names))}, or add" if names else "Add"
    problems.append(f"{written!r} is not a segment column. {fix} it to logs.segment_by.")
    return None
