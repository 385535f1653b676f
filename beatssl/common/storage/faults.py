"""Which failures of object storage may pass, and what the others mean.

pyarrow raises a plain `OSError` for nearly all of them, so its message is all there is to go by.
"""

import contextlib
import errno
import os
import re
from collections.abc import Iterator

from beatssl.common.units import Uri
from beatssl.errors import AccessError

_AWS = re.compile(r"AWS Error (\w+)(?: \(HTTP status (\d+)\))? during \w+ operation: (.*)", re.S)
_GOOGLE = re.compile(r"google::cloud::Status\((\w+): (.*)", re.S)
_UNPARSED = re.compile(r"Unable to parse ExceptionName: (\w+)")
_CURL = re.compile(r"curlCode: (\d+), ([^;]*)")
_BAD_ADDRESS_OR_CERTIFICATE = ("1", "3", "51", "58", "60", "77")  # curl's codes

# Names are in capitals and without underscores, since services spell them in both ways.
_PASSING = re.compile(
    "NETWORK|INTERNAL|UNAVAILABLE|SLOWDOWN|THROTTL|TIMEOUT|DEADLINE|EXHAUSTED|ABORTED|UNKNOWN"
    "|DATALOSS"  # a download was damaged on its way
    "|INCOMPLETEBODY|BADDIGEST"  # an upload was damaged on its way
    "|NOSUCHUPLOAD"  # an upload was completed, but the reply was lost
)
_CREDENTIALS = re.compile("ACCESSKEY|SIGNATURE|TOKEN|UNAUTHENTICATED|UNRECOGNIZEDCLIENT")
_DENIED = re.compile("DENIED")
_REFUSED = re.compile("DENIED|EXPIREDTOKEN")
_MISSING = re.compile("NOSUCHKEY|NOTFOUND")


@contextlib.contextmanager
def as_os_error() -> Iterator[None]:
    """Raise the failures of Google's client as `OSError`, as those of S3 are.

    pyarrow raises some as `ValueError`, which a reader would take for a damaged file.
    """
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        if "google::cloud::Status(" in str(error):
            raise OSError(str(error)) from error
        if str(error) == "I/O operation on closed file":  # all that is said of a failed download
            raise OSError("google::cloud::Status(UNAVAILABLE: the download failed)") from error
        raise


def _parse(error: OSError) -> tuple[str, int, str]:
    """Extract the service's name for a failure, the HTTP status or 0, and any further words."""
    name, status, words = "", 0, ""
    if found := _AWS.search(str(error)):
        name, status, words = found[1], int(found[2] or 0), found[3]
        if named := _UNPARSED.search(words):
            name = named[1]
    elif found := _GOOGLE.search(str(error)):
        name, words = found[1], found[2]
    return name, status, words


def _plain(name: str) -> str:
    return name.replace("_", "").upper()


def _cause(name: str, status: int, words: str) -> str:
    if curl := _CURL.search(words):
        return curl[2]
    if name == "UNKNOWN" and status:
        return f"HTTP status {status}"
    return name.replace("_", " ").lower() if name.isupper() else name


def passing_cause(error: OSError) -> str | None:
    """Describe a failure that may pass in a few words, or return None for a lasting one."""
    if isinstance(error, ConnectionError):
        return error.strerror
    name, status, words = _parse(error)
    if curl := _CURL.search(words):
        passing = curl[1] not in _BAD_ADDRESS_OR_CERTIFICATE
    elif name == "UNKNOWN" and 300 <= status < 500:
        passing = status in (408, 429)
    else:
        passing = status >= 500 or status in (408, 429) or bool(_PASSING.search(_plain(name)))
    return _cause(name, status, words) if passing else None


def is_refusal(error: OSError) -> bool:
    """Tell whether a request was turned down as one is whose credentials did not come in time.

    pyarrow then sends it unsigned, or signed with a token that has just expired.
    """
    name, status, _ = _parse(error)
    bare = name == "UNKNOWN" and status in (400, 403)  # the reply to a look-up has no body
    return bare or bool(_REFUSED.search(_plain(name)))


def no_such_bucket(uri: Uri) -> AccessError:
    return AccessError(f"{uri}: there is no bucket '{uri.split('/')[2]}'")


def explained(uri: Uri, verb: str, error: OSError) -> Exception:
    """Turn a lasting failure into an `AccessError`, or an `OSError` if it concerns one file."""
    name, status, words = _parse(error)
    plain, cause = _plain(name), _cause(name, status, words)
    if plain == "NOSUCHBUCKET":
        return no_such_bucket(uri)
    if isinstance(error, FileNotFoundError) or _MISSING.search(plain):
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), uri)
    if not name:
        return error
    if _DENIED.search(plain):
        hint = "access denied; check the credentials and what they may do"
        if verb == "read":
            return PermissionError(errno.EACCES, hint, uri)
        return AccessError(f"{uri}: cannot {verb} it: {hint}")
    if _CREDENTIALS.search(plain) or status == 401:
        return AccessError(f"{uri}: the credentials are wrong or have expired ({cause})")
    # The reply to a look-up has no body, so an expired token is a bare 400 there.
    if 300 <= status <= 400 or _CURL.search(words):
        hint = "check the credentials, the region and the endpoint"
        return AccessError(f"{uri}: cannot {verb} it ({cause}); {hint}")
    return OSError(errno.EIO, cause, uri)
