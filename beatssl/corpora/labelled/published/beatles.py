"""The Beatles of Isophonics: `beat/The Beatles/05_-_Help!/13_-_Yesterday.txt`.

The audio has the same album folder and stem.
"""

import posixpath
import re

from beatssl.corpora.annotations import isophonics
from beatssl.corpora.labelled.published.layout import LabelledLayout, bare_name


def _track_name(path: str) -> str | None:
    album, song = posixpath.basename(posixpath.dirname(path)), bare_name(path)
    if re.match(r"\d\d(CD\d)?_-_", album):
        song = f"beatles_{album}_{re.sub('^CD[12]', '', song)}"
    if not re.match(r"beatles_\d\d", song):
        return None
    return "_".join(re.findall(r"[^\W_]+", song.replace("'", "")))


LAYOUT = LabelledLayout("beatles", _track_name, labels=isophonics.FILE_NAME.pattern)
