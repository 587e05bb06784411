"""Hides the password of any URI in what is shown or stored."""

import re
from typing import Any

#: A quote that does not close a JSON string, and so may be part of a password.
_QUOTE = r'"(?![,:}\]]|$)'

#: ``user:password@``, after two slashes or the one that ``Path`` leaves. The password may hold ``/`` and
#: ``@``, as cloud keys do, or else spaces. Digits that end at a slash or a space are a port.
_AFTER_USER = re.compile(rf'(://?[^/:@\s"]*):(?:(?:[^\s"]|{_QUOTE})*|(?!\d+[/\s])(?:[^@\n"]|{_QUOTE})*)@')
_IN_QUERY = re.compile(rf'(?i)([?&;][\w-]*(?:password|secret|token|signature|sig)=)(?:[^&;\s"]|{_QUOTE})+')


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
