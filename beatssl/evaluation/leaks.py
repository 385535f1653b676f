"""Finds the recordings of labelled tracks in audio that is, or was, trained on."""

import contextlib
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from beatssl.common import progress
from beatssl.common.machine import usable_cores
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack
from beatssl.errors import AudioError
from beatssl.fingerprints.cache import query_of
from beatssl.fingerprints.codes import Query
from beatssl.fingerprints.search import Finder

if TYPE_CHECKING:  # the store needs pyarrow, which `beatssl evaluate` does without
    from beatssl.store.ledger import Ledger

_FILES_WORTH_A_BAR = 100


def queries_of(digests: Mapping[Uri, str]) -> dict[Uri, Query]:
    """Compute the fingerprint query of each file, given by its path and digest.

    A file that cannot be decoded is left out; the stage that reads it reports that.
    """

    def attempt(path: Uri) -> Query | None:
        try:
            return query_of(path, digests[path])
        except AudioError as error:
            if error.reason == "unreadable":  # it may be read later, after its copies were heard
                raise
            return None

    queries = {}
    with contextlib.ExitStack() as stack:
        pool, advance = stack.enter_context(IOPool(usable_cores())), None
        if len(digests) >= _FILES_WORTH_A_BAR:
            advance = stack.enter_context(progress.bar("Looking for copies", len(digests)))
        for done, (path, query) in enumerate(zip(digests, pool.map(attempt, digests), strict=True)):
            if query:
                queries[path] = query
            if advance:
                advance(done + 1, "")
    return queries


def _note_digests_only(holder: str, count: int) -> None:
    if count:
        progress.say(
            f"Note: {holder} has no fingerprints of {count} audio files, so a test recording "
            "among them is recognised only if its bytes are identical."
        )


def heard_files(
    tested: Mapping[Uri, str], heard: set[str], fingerprints: Mapping[str, bytes]
) -> set[Uri]:
    """Find which of the `tested` files, given with their digests, a model was trained on."""
    _note_digests_only("the model", len(heard - fingerprints.keys()))
    found = {path for path, digest in tested.items() if digest in heard}
    if fingerprints and (others := {p: d for p, d in tested.items() if p not in found}):
        found |= {match.query for match in Finder(queries_of(others)).find(fingerprints.items())}
    return found


def as_heard(tracks: Iterable[LabelledTrack], heard: Container[Uri]) -> list[LabelledTrack]:
    """Mark the tracks whose audio is in `heard`, so that their scores stand apart."""
    return [replace(track, is_heard=True) if track.audio in heard else track for track in tracks]


def _accepted_paths(ledger: "Ledger") -> dict[str, Uri]:
    return {o.digest: path for path, o in ledger.outcomes.items() if o.accepted}


def copies_in_store(ledger: "Ledger", finder: Finder) -> dict[str, Uri]:
    """Map the digest of each of a view's files that holds a recording of `finder` to its path."""
    if not finder.queries:
        return {}
    paths = _accepted_paths(ledger)
    unknown = set(paths)

    def fingerprints() -> Iterator[tuple[str, bytes]]:
        for digest, fingerprint in ledger.fingerprints.read(paths):
            unknown.remove(digest)
            yield digest, fingerprint

    originals = {match.heard: match.query for match in finder.find(fingerprints())}
    _note_digests_only(ledger.folder, len(unknown))
    return originals


def stored_copies(ledger: "Ledger", finder: Finder) -> set[str]:
    """List a view's files that hold one of `finder`'s recordings, and return their digests."""
    originals = copies_in_store(ledger, finder)
    paths = _accepted_paths(ledger) if originals else {}
    say_left_out({paths[digest]: original for digest, original in originals.items()})
    return set(originals)


def say_left_out(originals: Mapping[Uri, Uri]) -> None:
    """List copies, each with the file that it repeats."""
    for path, original in sorted(originals.items()):
        if path != original:
            progress.say_once(f"{path}: the same recording as {original}, left out")


def copies_among(ranks: Mapping[Uri, int], digests: Mapping[Uri, str]) -> dict[Uri, Uri]:
    """Map each file that repeats the recording of a file with a lower rank to that file."""
    if len(set(ranks.values())) < 2:
        return {}
    queries, last = queries_of({path: digests[path] for path in ranks}), max(ranks.values())
    finder = Finder({path: query for path, query in queries.items() if ranks[path] < last})
    matches = finder.find((path, query.fingerprint) for path, query in queries.items())
    matches.sort(key=lambda match: -ranks[match.query])  # the lowest rank is the one named
    return {
        match.heard: match.query for match in matches if ranks[match.query] < ranks[match.heard]
    }
