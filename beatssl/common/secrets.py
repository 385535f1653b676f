"""Keeps passwords and tokens out of messages, reports and logging services."""

import re

_PASSWORD = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(\bhttps?://[^\s?]*)\?[^\s'\"]*")


def without_secrets(text: str) -> str:
    """Take the user, password and query out of each address in `text`.

    >>> without_secrets("cannot reach https://me:p@ss@example.org/a.zip?token=1 today")
    'cannot reach https://example.org/a.zip today'
    """
    return _QUERY.sub(r"\1", _PASSWORD.sub("", text))
