"""Keeps the names of a run's labelled sets when their folders are renamed.

A set's name seeds its folds and draws, so a run that resumed under another would mix two splits.
"""

import hashlib
from collections import defaultdict
from dataclasses import replace

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.evaluation.labelled_data import LabelledData
from beatssl.evaluation.protocols import Tracks


def _record(run: Uri) -> Uri:
    return storage.join(run, "inputs", "sets.json")


def _digests(data: LabelledData) -> dict[str, str]:
    """Give a digest of each set's track names and beats, by the set's name."""
    sets = defaultdict(list)
    for track in (*data.pool, *data.test):
        sets[track.dataset].append((track.name, track.annotation.times.tolist()))
    return {n: hashlib.sha256(repr(sorted(own)).encode()).hexdigest() for n, own in sets.items()}


def record_set_names(data: LabelledData, run: Uri) -> None:
    storage.write_json(_record(run), _digests(data))


def as_first_named(data: LabelledData, run: Uri | None) -> LabelledData:
    """Give each set the name under which the run knows its content, if it does."""
    if not (run and storage.is_file(_record(run))):
        return data
    known, digests = storage.read_json(_record(run)), _digests(data)
    gone = {digest: name for name, digest in known.items() if name not in digests}
    names = {name: gone.get(digest, name) for name, digest in digests.items()}

    def renamed(tracks: Tracks) -> Tracks:
        return [replace(track, dataset=names[track.dataset]) for track in tracks]

    return replace(data, pool=renamed(data.pool), test=renamed(data.test))
