"""Sonic Visualiser's XML layer files (`.svl`), which count time in samples."""

from xml.etree import ElementTree

from beatssl.common.units import Uri
from beatssl.corpora.annotations.annotation import Mark
from beatssl.errors import DataError

NEW_POINT = "New Point"
"""The label of a beat that was drawn in, in a layer file and in a text export."""


def parse(uri: Uri, text: str) -> list[Mark]:
    try:
        document = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise DataError(f"{uri}: line {error.position[0]}: not valid XML") from error
    models = document.findall("data/model[@type='sparse']")
    if len(models) != 1:
        raise DataError(f"{uri}: expected one Sonic Visualiser layer, found {len(models)}")
    try:
        rate = float(models[0].attrib["sampleRate"])
        return [
            Mark(f"{uri}: point {n}", int(point.attrib["frame"]) / rate, [point.get("label", "")])
            for n, point in enumerate(document.iterfind("data/dataset/point"), 1)
        ]
    except (KeyError, ValueError, ZeroDivisionError) as error:
        raise DataError(f"{uri}: a frame or the sample rate is missing or invalid") from error
