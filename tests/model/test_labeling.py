"""Lists, paths, ranges and case: what a targeting means on raw values, it means on their label."""

import random
from datetime import date

import pytest

from repbid.errors import InputError
from repbid.model.contract import SupplyOverride, relabel_forecast
from repbid.model.labeling import Labeling
from repbid.model.near_misses import publisher_lookalikes
from repbid.model.segment import segment_key
from repbid.model.targeting import Targeting, eligibility, leaks, unmatched
from repbid.model.values import case_table, fold_case
from tests.model.plain_targeting import KINDS, NAMES, allows, random_auction, random_clauses, spell


def parse(text, **kinds):
    return Targeting.parse(text, ["key"], **kinds)


def keys(*labels):
    return [segment_key({"key": label}) for label in labels]


@pytest.mark.parametrize("seed", range(4))
def test_a_label_answers_every_targeting_as_the_raw_values_do(seed):
    rng, answers = random.Random(seed), []
    for _ in range(25):
        book = {}
        while len(book) < 3:
            clauses = random_clauses(rng)
            try:
                # The reader need not know which columns are arrays.
                book[Targeting.parse(spell(clauses), NAMES, **(KINDS if seed % 2 else {})), len(book)] = (
                    clauses
                )
            except InputError as error:
                assert "cannot both hold" in str(error)  # noqa: PT017
        made = Labeling.of([targeting for targeting, _ in book], keep_single=["tag"], **KINDS)
        labeling = Labeling.from_json(made.to_json())
        assert labeling == made
        bound = [labeling.bind(targeting) for targeting, _ in book]
        auctions = [random_auction(rng) for _ in range(30)]
        labels = [{name: labeling.label(name, raw) for name, raw in auction.items()} for auction in auctions]
        expected = [[allows(clauses, auction) for clauses in book.values()] for auction in auctions]
        assert [[targeting.matches(label) for targeting in bound] for label in labels] == expected
        segments = list(map(segment_key, labels))
        assert eligibility(bound, segments).toarray().tolist() == expected
        assert list(map(labeling.relabel, segments)) == segments
        answers += [answer for row in expected for answer in row]
    assert 0.2 < sum(answers) / len(answers) < 0.8


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("key=/news/kids/*", ["/news/kids", "/news/kids/games/a"], ["/news", "/news/kidsport", ""]),
        ("key=/*", ["/", "/news"], ["", "news"]),
        ('key="/news/*"', ["/news/*"], ["/news", "/news/kids"]),
        ("key=18..34", ["18", "34.0", "2e1", "18..34"], ["17.9", "35", "", "18-34", "nan"]),
        ("key=..-1|65..", ["-1", "65", "120"], ["0", "inf"]),
        ('key="18..34"|18-34', ["18..34", "18-34"], ["20"]),
        ("key!=0..5", ["6", "", "night"], ["0", "05"]),
        ("key=/news/*; key!=/news/kids/*", ["/news/sport"], ["/news/kids/games", "/shop"]),
        ("key=101.0", ["101", "101.00"], ["101.01", "0101"]),
        ("key=a", ["a"], ["a|b", "A"]),
    ],
)
def test_what_a_clause_matches(text, inside, outside):
    targeting = parse(text)
    assert [value for value in inside + outside if targeting.matches({"key": value})] == inside
    assert parse(targeting.text) == targeting


def test_format_1_has_no_paths_or_ranges_and_keeps_an_id_as_written():
    assert parse("key=/a/*|1..2|2..1", patterns=False).text == 'key="/a/*"|"1..2"|"2..1"'
    assert (parse("key!=17.0").text, parse("key!=17.0").stored_text) == ("key!=17", "key!=17|17.0")


@pytest.mark.parametrize(
    ("text", "said"),
    [("key=34..18", "runs backwards"), ("key=a; key!=a", "cannot both hold"), ("key=...", "another name")],
)
def test_slips_are_refused(text, said):
    with pytest.raises(InputError, match=said):
        parse(text, multi_valued=["key"])


def test_only_named_values_tell_segments_apart():
    rng = random.Random(1)
    named = rng.sample(range(2000), 40)
    book = [parse(f"key={'|'.join(map(str, rng.sample(named, 3)))}") for _ in range(50)]
    labeling = Labeling.of(book, multi_valued=["key"])
    rows = [map(str, rng.sample(range(2000), rng.randint(1, 10))) for _ in range(10_000)]
    assert len({labeling.label("key", row) for row in rows}) < 150
    with pytest.raises(InputError, match="Read the logs again"):
        labeling.bind(parse("key!=2001"))
    assert Labeling.of(None, multi_valued=["key"]).label("key", "b|a") == "a|b"


def test_case_folding_is_one_fixed_table():
    letters, folded = case_table()
    assert len(letters) == len(folded) == len(set(letters))
    assert fold_case(letters) == folded == fold_case(folded)
    assert fold_case("ÉCOLE Москва ẞ") == "école москва ß"


@pytest.mark.parametrize(
    ("text", "kinds", "seen", "needed"),
    [
        ('key="/a/*"|101.0', {}, "a|b", False),
        ("key=/a/*", {}, "a", True),
        ("key!=1..2", {}, "a", True),
        ("", {"ignore_case": ["key"]}, "a", True),
        ("key=a", {"multi_valued": ["key"]}, "a", True),
        ("key=a", {"keep_single": ["key"]}, "b", False),
        ("key=a", {"keep_single": ["key"]}, "a|b", True),
        ("key=a", {"keep_single": ["key"]}, "b|c", True),
        ("", {"keep_single": ["key"]}, "a|b", False),
    ],
)
def test_format_2_is_needed_only_for_a_new_rule(text, kinds, seen, needed):
    labeling = Labeling.of([parse(text)], **kinds)
    assert labeling.needs_format_2([parse(text)], keys(labeling.label("key", seen))) == needed


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("key!=US", "key!=US does not exclude 'us'. Only the case differs: add 'key' to logs.ignore_case"),
        ("key!=Zürich", "does not exclude 'Zu\u0308rich'. It looks the same"),
        ("key!=/news/kids", "'/news/kids/games'. For a path and all under it, write /news/kids/*."),
        ("key=/news/kids", "key=/news/kids does not match '/news/kids/games'."),
        ("key!=/shop/*", "does not exclude '/Shop/toys'. Only the case differs"),
        ("key!=betting", "does not exclude 'betting|sports'. If that is a list"),
    ],
)
def test_a_probable_leak_is_reported(text, said):
    seen = ["US", "us", "Zürich", "Zu\u0308rich", "/news/kids", "/news/kids/games", "/Shop/toys"]
    (message,) = leaks(parse(text), keys(*seen, "betting|sports"))
    assert said in message


def test_a_leak_that_is_closed_is_not_reported():
    seen = keys("US", "us", "/news/kids", "/news/kids/games")
    for text in ("key!=US|us", "key!=/news/kids/*", "key=/news/kids/games", "key=/news/*; key!=US"):
        assert leaks(parse(text), seen) == []
    assert leaks(parse("key!=US", ignore_case=["key"]), seen) == []


def test_a_leak_in_a_list_survives_labeling():
    labeling = Labeling.of([parse("key!=betting")], multi_valued=["key"])
    seen = keys(labeling.label("key", "Betting|news"))
    assert "does not exclude 'Betting'" in leaks(labeling.bind(parse("key!=betting")), seen)[0]


def test_a_publisher_in_two_spellings_is_reported():
    (message,) = publisher_lookalikes({"news", "shop"}, ["News", "news", "sport"])
    assert "a publisher 'News', whose auctions the contracts of 'news' cannot take" in message


def test_a_range_with_a_hyphen_draws_the_right_spelling():
    assert unmatched(parse("key=12-23"), keys("12", "13"))[0].endswith("write 12..23.")
    assert unmatched(parse("key=12..23|/a/*"), keys("12"))[0].startswith("key=/a/* matches no traffic.")


def test_forecast_rows_of_one_label_add_up():
    labeling = Labeling.of([parse("key=A")], multi_valued=["key"], ignore_case=["key"])
    rows = [SupplyOverride("news", key, date(2026, 6, 15), 10) for key in keys("a|b", "c|A", "c")]
    totals = {row.segment: row.auctions for row in relabel_forecast(rows, labeling)}
    assert totals == {"key=a": 20, "key=...": 10}
