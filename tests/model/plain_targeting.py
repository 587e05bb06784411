"""Targeting on raw values, written plainly and apart from the library, with random books and auctions."""

NAMES = ["country", "tag", "topic", "unit"]
KINDS = {"multi_valued": ["topic"], "ignore_case": ["country", "topic"]}
LISTS = ["tag", "topic"]

#: What each raw spelling is, whatever its column.
SPELLINGS = {"7.0": "7", " a ": "a"}
VALUES = [
    "a",
    " a ",
    "A",
    "b",
    "é",
    "É",
    "7",
    "7.0",
    "7.5",
    "20",
    "/n",
    "/n/k",
    "/N/k/g",
    "/nk",
    "1..9",
    "/n/*",
]
TERMS = [
    *(("value", value) for value in ["", *VALUES] if value != " a "),
    *(("path", path) for path in ("/n", "/n/k", "/N")),
    *(("range", span) for span in ((1, 9), (7, 7), (8, 30))),
]


def random_clauses(rng):
    count = rng.randint(1, 3)
    return [
        (rng.choice(NAMES), rng.random() < 0.6, rng.sample(TERMS, rng.randint(1, 4))) for _ in range(count)
    ]


def random_auction(rng):
    return {
        name: rng.sample(VALUES, rng.randint(0, 3)) if name in LISTS else rng.choice([None, "a|b", *VALUES])
        for name in NAMES
    }


def spell(clauses):
    forms = {"value": '"{}"'.format, "path": "{}/*".format, "range": "{0[0]}..{0[1]}".format}
    return ";".join(
        name + ("!=" if excludes else "=") + "|".join(forms[kind](term) for kind, term in terms)
        for name, excludes, terms in clauses
    )


def allows(clauses, auction):
    for name, excludes, terms in clauses:
        values = (auction[name] or [""]) if name in LISTS else [auction[name] or ""]
        if any(_is(name, value, *term) for value in values for term in terms) == excludes:
            return False
    return True


def _is(name, value, kind, term):
    def plain(text):
        text = SPELLINGS.get(text, text)
        return text.lower() if name in KINDS["ignore_case"] else text

    if kind == "value":
        return plain(value) == plain(term)
    if kind == "path":
        steps = plain(term).split("/")
        return plain(value).split("/")[: len(steps)] == steps
    try:
        return term[0] <= float(value) <= term[1]
    except ValueError:
        return value == f"{term[0]}..{term[1]}"
