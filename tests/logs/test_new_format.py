"""A vendor's format, with names and rules of its own, is one new file."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import repbid
from repbid.logs import formats
from tests.logs.support import prices_of, read_with, settings_for, write

ACME_BIDS = """
from repbid.logs.fields import Defaults
from repbid.logs.formats import json

FORMAT = json.FORMAT._replace(defaults=Defaults({"at": None}, "micros", "cpm_micros", auction_by=("id",)))
"""


def test_a_json_log_of_bids_with_keys_of_its_own(spark, tmp_path, monkeypatch):
    copy = shutil.copytree(Path(repbid.__file__).parent, tmp_path / "lib" / "repbid")
    write(copy / "logs" / "formats" / "acme_bids.py", ACME_BIDS)
    own = {"format": "acme_bids", "ignored_bids": {"seat": ("own",)}}
    accepts = f"from repbid.settings.logs import LogSettings; LogSettings(path='logs', **{own})"
    subprocess.run([sys.executable, "-c", accepts], cwd=copy.parent, check=True)

    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(copy / "logs" / "formats")])
    auction = {"at": "2026-06-01", "publisher": "news", "region": "CA", "id": 1}
    bids = [auction | {"seat": seat, "micros": n * 10**6} for n, seat in enumerate(("a", "b", "own"), 1)]
    settings = settings_for(write(tmp_path / "a.json", "".join(json.dumps(bid) + "\n" for bid in bids)))
    logs = read_with(spark, settings.model_copy(update={"logs": settings.logs.model_copy(update=own)}))
    assert prices_of(logs) == [("CA", 2, 1)]
