"""Hides the password of any URI in what is shown or stored."""

import re
from typing import Any

#: A password may hold ``/`` and ``@``, as cloud keys do, or else spaces.
_AFTER_USER = re.compile(r'(://[^/:@\s"]*):(?:[^\s"]*|(?!\d+[/\s])[^@\n"]*)@')
_IN_QUERY = re.compile(r'(?i)([?&;][\w-]*(?:password|secret|token|signature|sig)=)[^&;\s"]+')


def masked(value: Any) -> Any:
    """Text, or a list or dict of texts, with ``***`` for each password. Other values pass unchanged.

    >>> masked(["cannot list s3a://key:se/cr@t@bucket/logs"])
    ['cannot list s3a://key:***@bucket/logs']
    """
    if isinstance(value, str):
        return _IN_QUERY.sub(r"\1***", _AFTER_USER.sub(r"\1:***@", value))
    if isinstance(value, dict):
        return {key: masked(item) for key, item in value.items()}
    return [masked(item) for item in value] if isinstance(value, list) else value
