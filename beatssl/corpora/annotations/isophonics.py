"""The beat files of Isophonics, where some beats say `New Point` in place of a position."""

import re

from beatssl.common.units import Uri
from beatssl.corpora.annotations import columns
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.bars import filled

FILE_NAME = re.compile(r"(^|/)beat/(The.Beatles/)?\d\d(CD\d)?_-_[^/]+/[^/]+\.txt$", re.IGNORECASE)


def parse(uri: Uri, text: str) -> list[Mark]:
    return filled(columns.parse(uri, text), "New Point")
