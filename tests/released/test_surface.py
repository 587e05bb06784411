"""A program written against a release keeps working: its names, signatures, flags and settings all stand."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def accepts_every_call(old, new):
    """Whether the old parameters stand, with positions and defaults, and all added ones are optional."""
    positional = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
    added = [parameter for parameter in new if parameter not in old]
    return (
        new[: len(positional)] == positional
        and all(parameter in new for parameter in old)
        and all(default != "required" for _, _, default in added)
    )


def test_every_released_name_stands_and_takes_the_same_calls(released):
    now = surface.names()
    assert [name for name in released["names"] if name not in now] == []
    signatures = {name: old for name, old in released["names"].items() if old is not None}
    assert [name for name, old in signatures.items() if not accepts_every_call(old, now[name])] == []


@pytest.mark.parametrize("part", ["flags", "settings"])
def test_every_released_flag_and_setting_keeps_its_default(released, part):
    now = getattr(surface, part)()
    assert {key: now.get(key, "missing") for key in released[part]} == released[part]


def test_released_commands_and_sections_require_nothing_new(released):
    def group(key):
        return key.rpartition(" " if " " in key else ".")[0]

    old = released["flags"] | released["settings"]
    required = [
        key for key, default in (surface.flags() | surface.settings()).items() if default == "required"
    ]
    assert [key for key in required if key not in old and group(key) in set(map(group, old))] == []
