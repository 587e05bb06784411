"""Warnings about targeting that is valid, but probably does not select the traffic that was meant."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from unicodedata import normalize

from repbid.model.clause import UNDER, Clause
from repbid.model.traffic import SeenValues, Traffic, loose
from repbid.words import nearest_texts, some

_HYPHEN_RANGE = re.compile(r"([0-9]+)\s*[-–]\s*([0-9]+)")


def unseen_terms(clause: Clause, traffic: Traffic) -> Iterator[str]:
    """A message for each value, path or range of the clause that no segment has."""
    seen = traffic.seen(clause)
    for term in clause.terms():
        if not term.values.isdisjoint(seen.labels_with) or seen.listed(term).any():
            continue
        (value,) = term.values | term.paths | term.ranges
        message = f"{term.text} {'excludes' if term.excludes else 'matches'} no traffic."
        if close := nearest_texts(value, seen.labels_with):
            message += f" The nearest values of {term.name} seen are {', '.join(map(repr, close))}."
        yield message + _hint(value, close)


def overlooked(clauses: Sequence[Clause], traffic: Traffic) -> Iterator[str]:
    """A message for each listed value or path that passes over traffic which looks as if it were meant."""
    for clause in clauses:
        seen, unlisted = traffic.seen(clause), None
        for term in clause.terms():
            for lookalikes, why in _lookalikes(term, seen):
                if not (others := [value for value in lookalikes if not clause.lists(value)]):
                    continue
                if unlisted is None:
                    unlisted = traffic.meeting(c for c in clauses if c is not clause) & ~seen.listed(clause)
                if missed := sorted({value for value in others if (seen.holding([value]) & unlisted).any()}):
                    verb = "exclude" if clause.excludes else "match"
                    yield f"{term.text} does not {verb} {some(map(repr, missed))}. {why}"


def publisher_lookalikes(with_contracts: Collection[str], in_logs: Iterable[str]) -> Iterator[str]:
    """A message for each publisher of the logs that has no contracts, but looks like one that has."""
    named = {loose(name): name for name in with_contracts}
    for name in in_logs:
        if name not in with_contracts and loose(name) in named:
            yield (
                f"The logs have a publisher {name!r}, whose auctions the contracts of {named[loose(name)]!r} "
                "cannot take. If the two are one publisher, spell them alike."
            )


def _lookalikes(term: Clause, seen: SeenValues) -> Iterator[tuple[list[str], str]]:
    """Seen values that a reader might take one value or path to cover, with the cause and the fix."""
    for value in (term.values | term.paths) - {""}:
        alike, below = seen.spellings.get(loose(value), []), seen.children.get(loose(value), [])
        if term.paths:
            alike, below = alike + below, []
        by_case = [other for other in alike if other.casefold().startswith(value.casefold())]
        by_case = [other for other in by_case if not term.ignore_case and not other.startswith(value)]
        yield by_case, f"Only the case differs: add {term.name!r} to logs.ignore_case, or list each spelling."
        yield (
            [other for other in alike if other not in by_case],
            "It looks the same but is spelt or encoded differently: copy each spelling from the logs.",
        )
        yield below, f"For a path and all under it, write {value.rstrip('/')}{UNDER}."
        if not term.multi_valued:
            yield (
                seen.lists_with.get(loose(value), []),
                f"If that is a list, join its values with | and add {term.name!r} to logs.multi_valued.",
            )


def _hint(value: str, close: list[str]) -> str:
    if normalize("NFC", value) in (normalize("NFC", other) for other in close):
        return " Its accents are encoded differently: copy the value from the logs."
    if ends := _HYPHEN_RANGE.fullmatch(value):
        return f" For a range of numbers, write {ends[1]}..{ends[2]}."
    if "*" in value:
        return f" A * is a wildcard only in an unquoted value that ends in {UNDER}."
    return " Join alternatives with |." if "," in value else ""
