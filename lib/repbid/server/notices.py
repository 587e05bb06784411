"""Billing notices. A notice's URL holds all that is needed to count it, so a bid itself stores nothing.

A token is the bid's facts as JSON in URL-safe base64, a dot, and their keyed BLAKE2b hash (RFC 7693).
"""

import hashlib
import hmac
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from datetime import date

import orjson

from repbid.server.openrtb import BadRequest
from repbid.serving.counts import Win

#: A counted notice is remembered this long after it expires, in seconds, for servers whose clocks are behind.
CLOCK_SKEW = 600


class Notices:
    """Makes and reads the tokens of the servers that share one key."""

    def __init__(self, key: bytes, valid_seconds: int) -> None:
        self._key, self._valid_seconds = key, valid_seconds

    def token(self, bid_id: str, publisher: str, contract_id: str, day: date, second: float) -> str:
        """The token of a bid in an auction on ``day``, at ``second`` since the epoch."""
        facts = bid_id, publisher, contract_id, day, int(second // 60), int(time.time()) + self._valid_seconds
        payload = urlsafe_b64encode(orjson.dumps(facts)).rstrip(b"=")
        return (payload + b"." + self._signature(payload)).decode()

    def win(self, token: str) -> Win:
        """The win for which a token stands. Raises ``BadRequest`` if it is not ours, or has expired."""
        payload, _, signature = token.encode(errors="replace").partition(b".")
        if not hmac.compare_digest(signature, self._signature(payload)):
            raise BadRequest("This is not the notice of a bid from here.", 403)
        bid_id, publisher, contract_id, day, minute, expires = orjson.loads(
            urlsafe_b64decode(payload + b"==")
        )
        if time.time() > expires:
            raise BadRequest("The notice has expired.", 410)
        return Win(publisher, contract_id, date.fromisoformat(day), minute, 1, bid_id, expires + CLOCK_SKEW)

    def _signature(self, payload: bytes) -> bytes:
        return hashlib.blake2b(payload, key=self._key, digest_size=16).hexdigest().encode()
