from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from repbid.errors import InputError
from repbid.model.clause import Clause
from repbid.model.segment import segment_key
from repbid.model.targeting import Targeting, eligibility, matching, unmatched
from tests.serving import reference

NAMES = ["device", "region"]
ODD_NAMES = ["a=b", "c;d!", "地域"]
VALUE = st.text("aB;=|!\"'%/\\ 3\té日", max_size=4)


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("", ""),
        (" ; ", ""),
        ("region=CA|NY; device!=tablet", "device!=tablet;region=CA|NY"),
        (" REGION = NY | CA ;\n Device != tablet; ", "device!=tablet;region=CA|NY"),
        ("region=New York|Côte d'Ivoire|a/b", "region=Côte d'Ivoire|New York|a/b"),
        ('region="a;b|c"|"say ""hi"""|""', 'region=""|a%3Bb%7Cc|say %22hi%22'),
        ("region=100%|a%3bb|%41", "region=%2541|100%25|a%3Bb"),
        ("region=CA|NY|TX; region!=TX; region=CA|TX", "region=CA"),
        ("region!=CA; region!=NY", "region!=CA|NY"),
    ],
)
def test_spellings(text, canonical):
    assert Targeting.parse(text, NAMES).text == canonical


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("regoin=CA", "'regoin' is not a segment column. Use region"),
        ("region", "has no = or !="),
        ("device<>tablet", "has no = or !="),
        ("region=", "empty value"),
        ("region=CA||NY", "empty value"),
        ("region==CA", "holds an ="),
        ("region=CA, device=phone", "holds an ="),
        ("region=CA AND device=phone", "holds an ="),
        ("region=CA|device=phone", "holds an ="),
        ("region=CA\nNY", "line break"),
        ('region!="CA', "quote"),
        ("region!=“CA”", "quote"),
        ("region=CA; region=NY", "cannot both hold"),
    ],
)
def test_slips_are_refused(text, said):
    with pytest.raises(InputError, match=said):
        Targeting.parse(text, NAMES)


def test_traffic_that_is_never_matched_is_reported_with_the_nearest_values():
    pairs = [("phone", "CA"), ("tablet", "NY"), ("tv", "Zürich")]
    keys = [segment_key(dict(zip(NAMES, pair, strict=True))) for pair in pairs]

    def notes(text):
        return unmatched(Targeting.parse(text, NAMES), keys)

    assert notes("region=CA|NY; device!=tv") == notes("") == []
    assert notes("region=ca|NY") == [
        "region=ca matches no traffic. The nearest values of region seen are 'CA'."
    ]
    assert notes("device!=tablets") == [
        "device!=tablets excludes no traffic. The nearest values of device seen are 'tablet'."
    ]
    assert "Join alternatives with |" in notes("region=CA,NY")[0]
    assert "no segment meets it all" in notes("region=CA; device=tv")[0]
    assert "accents are encoded differently" in notes("region=Zu\u0308rich")[0]


@st.composite
def targetings(draw, values=VALUE):
    names = sorted(draw(st.sets(st.sampled_from(ODD_NAMES))))
    listed = st.frozensets(values, min_size=1, max_size=3)
    return Targeting(tuple(Clause(name, draw(listed), draw(st.booleans())) for name in names))


@given(targetings())
def test_the_canonical_text_reads_back(targeting):
    assert Targeting.parse(targeting.text, ODD_NAMES) == targeting


@given(st.lists(VALUE.filter(lambda value: "%" not in value), min_size=1), st.sampled_from(["", " "]))
def test_any_value_in_quotes_stays_text(values, space):
    text = f"{space}|{space}".join('"' + value.replace('"', '""') + '"' for value in values)
    assert Targeting.parse(f"Region{space}={space}{text};", NAMES).clauses == (
        Clause("region", frozenset(values)),
    )


@given(st.data())
def test_every_way_to_match_agrees_with_the_documented_rule(data):
    values = st.sampled_from(["", *data.draw(st.lists(VALUE.map(str.strip), min_size=2, max_size=3))])
    rules = data.draw(st.lists(targetings(values), max_size=3))
    segments = data.draw(st.lists(st.fixed_dictionaries(dict.fromkeys(ODD_NAMES, values)), max_size=5))
    wanted = [[reference.matches(rule.text, segment) for rule in rules] for segment in segments]
    keys = list(map(segment_key, segments))
    assert [[rule.matches(segment) for rule in rules] for segment in segments] == wanted
    assert matching(rules, keys).tolist() == wanted
    assert eligibility(rules, keys).toarray().tolist() == wanted


@given(
    st.lists(st.sampled_from([*NAMES, *'=;|" a%\n', "!=", "%3B"]) | st.text(max_size=2), max_size=12).map(
        "".join
    )
)
def test_any_text_is_refused_or_has_one_canonical_form(text):
    targeting = Targeting()
    with suppress(InputError):
        targeting = Targeting.parse(text, NAMES)
    assert Targeting.parse(targeting.text, NAMES) == targeting
