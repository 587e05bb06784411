"""Progress messages. The library logs them; the command line shows them."""

import logging

from repbid.passwords import masked


def _mask(record: logging.LogRecord) -> bool:
    record.msg, record.args = masked(record.getMessage()), None
    return True


log = logging.getLogger("repbid")
log.addFilter(_mask)
