"""The contracts' ads: the sheet that lists them, and which of them fit a slot."""

import re
from collections import defaultdict
from collections.abc import Iterable
from html import escape
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from repbid.model.values import plain_id
from repbid.server.openrtb import Size, Slot
from repbid.settings.sheets import SheetSettings
from repbid.sheets.cells import BadCell, as_text
from repbid.sheets.header import Field
from repbid.sheets.sheet import Sheet

_SECTION = "serve.creatives"
_FIELDS = (
    Field("contract_id", aliases=("contract",)),
    Field("creative_id", aliases=("id", "creative")),
    Field("size"),
    Field("markup", "optional", ("html", "adm")),
    Field("url", "optional"),
    Field("publisher", "optional"),
    Field("advertiser_domain", "optional", ("adomain",)),
)
_SIZE = re.compile(r"([1-9][0-9]{0,4})\s*[x×]\s*([1-9][0-9]{0,4})", re.IGNORECASE)
_IMAGES = (".png", ".jpg", ".jpeg", ".gif", ".webp", ".svg")

#: The size of a placeholder in a slot that names none.
_USUAL_SIZE = 300, 250


class Creative(NamedTuple):
    """One banner."""

    creative_id: str
    size: Size
    markup: str
    secure: bool = True  #: False if its URL is plain http.
    domain: str | None = None  #: The advertiser's.

    def fits(self, slot: Slot) -> bool:
        """Whether the slot allows it."""
        if (slot.sizes and self.size not in slot.sizes) or (slot.secure and not self.secure):
            return False
        return not (self.domain and any(f".{self.domain}".endswith(f".{d}") for d in slot.blocked_domains))


class Creatives:
    """Creatives by publisher and contract. One with no publisher is for that contract of any publisher."""

    def __init__(self, rows: Iterable[tuple[str | None, str, Creative]], *, placeholder: bool) -> None:
        self._placeholder = placeholder
        self._of: dict[tuple[str | None, str], list[Creative]] = defaultdict(list)
        for publisher, contract_id, creative in rows:
            self._of[publisher, contract_id].append(creative)

    def lacks(self, publisher: str, contract_id: str) -> bool:
        """Whether the contract has nothing to show in any slot."""
        return not (self._placeholder or self._listed(publisher, contract_id))

    def fitting(self, publisher: str, contract_id: str, slot: Slot) -> list[Creative]:
        """Those of the contract's creatives that the slot allows."""
        listed = self._listed(publisher, contract_id)
        if not listed and self._placeholder:
            return [_placeholder(contract_id, slot.sizes[0] if slot.sizes else _USUAL_SIZE)]
        return [creative for creative in listed if creative.fits(slot)]

    def _listed(self, publisher: str, contract_id: str) -> list[Creative]:
        return self._of.get((publisher, contract_id)) or self._of.get((None, contract_id)) or []


def read_creatives(section: SheetSettings | None, *, placeholder: bool) -> Creatives:
    """Read the sheet, if there is one. Raises ``InputError`` with every problem in it."""
    if section is None:
        return Creatives((), placeholder=placeholder)
    sheet = Sheet.open(section, _SECTION, _FIELDS)
    columns: list[Any] = [
        sheet.column("publisher", _name, required=False),
        sheet.column("contract_id", _name),
        sheet.column("creative_id", _name),
        sheet.column("size", _size),
        sheet.column("markup", str, required=False),
        sheet.column("url", _url, required=False),
        sheet.texts("advertiser_domain", required=False),
    ]
    given = zip(columns[4], sheet.column("url", str, required=False), strict=True)
    for index, (markup, url) in enumerate(given):
        if bool(markup) == bool(url):
            sheet.complain(index, "give either markup or url, and not both.")
    sheet.finish()
    rows = []
    for publisher, contract_id, creative_id, size, markup, url, domain in zip(*columns, strict=True):
        secure = not url or url.lower().startswith("https:")
        creative = Creative(
            creative_id, size, markup or _showing(url, size), secure, domain and domain.lower()
        )
        rows.append((publisher, contract_id, creative))
    return Creatives(rows, placeholder=placeholder)


def _name(cell: Any) -> str:
    return plain_id(as_text(cell))


def _size(cell: Any) -> Size:
    found = _SIZE.fullmatch(str(cell))
    if found is None:
        raise BadCell(f"is {cell!r}. Give the width and height in pixels, as in 300x250.")
    return int(found[1]), int(found[2])


def _url(cell: Any) -> str:
    if not re.fullmatch(r"https?://[^\s/\[\]]+(/\S*)?", str(cell), re.IGNORECASE):
        raise BadCell(f"is {cell!r}. Give the https:// address of an image or a page.")
    return str(cell)


def _showing(url: str, size: Size) -> str:
    source = f'src="{escape(url)}" width="{size[0]}" height="{size[1]}"'
    if urlsplit(url).path.lower().endswith(_IMAGES):
        return f'<img {source} alt="">'
    return f'<iframe {source} scrolling="no" style="border:0"></iframe>'


def _placeholder(contract_id: str, size: Size) -> Creative:
    name = escape(contract_id).replace("$", "&#36;")  # An auction would replace ${AUCTION_PRICE}.
    style = f"width:{size[0]}px;height:{size[1]}px;background:#eee;display:grid;place-items:center"
    return Creative("placeholder", size, f'<div style="{style}">{name}</div>')
