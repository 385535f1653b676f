"""Keeps passwords and tokens out of messages, reports and logging services."""

import re
from typing import Any

_PASSWORD = re.compile(
    r"(?<=://)([^/\s:]*:(?!\d+/)[^\s@]*@)?([^/\s]*@)?"
)  # AWS's keys hold slashes
_SECRET_KEY = re.compile(r"(token|secret|password|api_?key)$", re.IGNORECASE)
_QUERY = re.compile(r"(\bhttps?://[^\s?]*)\?[^\s'\"]*")


def without_secrets(text: str) -> str:
    """Take the user, password and query out of each address in `text`.

    >>> without_secrets("cannot reach https://me:p@ss@example.org/a.zip?token=1 today")
    'cannot reach https://example.org/a.zip today'
    >>> without_secrets("s3://key:ab/cd@music/a.mp3 http://host:80/live@home.zip")
    's3://music/a.mp3 http://host:80/live@home.zip'
    """
    return _QUERY.sub(r"\1", _PASSWORD.sub("", text))


def redacted(settings: Any, key: str = "") -> Any:
    """Copy nested settings without the secrets in their addresses, or under a secret's name.

    >>> redacted({"method": {"api_key": "1"}, "audio": ["s3://me:pw@music"]})
    {'method': {'api_key': '(hidden)'}, 'audio': ['s3://music']}
    """
    if isinstance(settings, dict):
        return {name: redacted(value, str(name)) for name, value in settings.items()}
    if isinstance(settings, list):
        return [redacted(value, key) for value in settings]
    if isinstance(settings, str):
        return "(hidden)" if _SECRET_KEY.search(key) else without_secrets(settings)
    return settings
