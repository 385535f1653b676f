"""Decides for each result whether it is written, is there already, or is somebody's own work."""

import functools
import os
from dataclasses import dataclass
from typing import Any, Literal

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora import written
from beatssl.pipeline.digest import digest_file
from beatssl.tracking.outcome import Item

Verdict = Literal["write", "done", "unrecorded", "refuse", "unsure"]
"""`unrecorded` is left alone as `done` is. `unsure` means that only the audio itself can tell."""

SETTLED = {"done", "unrecorded"}


class Origin:
    """Describes what the results of `item` are made from. `settings` is a digest of the model."""

    def __init__(self, item: Item, settings: str) -> None:
        self._item, self.settings = item, settings
        self.hints = [written.digest(uri) for uri in item.hints]
        entry = storage.stat(item.audio)
        self.modified = entry.modified
        self.stamp: list[Any] = [*entry]
        """Equal stamps mean the same audio. `mv` keeps a file's date, but not its change time."""
        if entry.size and not storage.is_remote(item.audio):
            self.stamp.append(os.stat(item.audio).st_ctime_ns)

    @functools.cached_property
    def audio(self) -> str:
        """The digest of the audio, which is read for it. Raises `AudioError`."""
        return digest_file(self._item.audio)[0]

    def as_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("audio", "stamp", "hints", "settings")}


@dataclass(frozen=True)
class Policy:
    """Holds what a user asked for."""

    skip_existing: bool
    overwrite: bool
    renew_after: int | None
    """The date of the model, if the results of any other model are to be redone."""

    def verdict(self, target: Uri, origin: Origin, *, read_audio: bool) -> Verdict:
        """Say what to do about the result `target`."""
        if not storage.is_file(target):
            return "write"
        record = written.record_of(target)
        if record is None:
            if self.overwrite:
                return "write"
            return (
                "unrecorded" if self.skip_existing and self._is_recent(target, origin) else "refuse"
            )
        made = record.origin
        same = self.skip_existing and made.get("hints") == origin.hints
        if same and made.get("stamp") != origin.stamp:
            if not read_audio:
                return "unsure"
            if same := made.get("audio") == origin.audio:  # moved or copied: next time is quicker
                written.keep(target, record._replace(origin=made | {"stamp": origin.stamp}))
        if same and (self.renew_after is None or made.get("settings") == origin.settings):
            return "done"
        if self.overwrite or written.digest(target) == record.digest:
            return "write"
        return "done" if same else "refuse"  # a correction outlasts the model that drafted it

    def _is_recent(self, target: Uri, origin: Origin) -> bool:
        """Judge a result of an earlier release, which kept no record, by its date."""
        if self.renew_after is None:
            return True
        return storage.stat(target).modified >= max(origin.modified, self.renew_after)

    def refusal(self, targets: list[Uri]) -> str:
        """Word the refusal to replace `targets`."""
        names = ", ".join(targets[:3]) + (f" and {len(targets) - 3} more" * (len(targets) > 3))
        them = "them" if len(targets) > 1 else "it"
        way = f"choose another --out, or give --overwrite to replace {them}"
        if self.renew_after is not None:
            way = f"move or delete {them} to track the audio again"
        return (
            f"{names}: may be an annotation, a corrected result or a result of an earlier "
            f"release, and so is kept; {way}"
        )
