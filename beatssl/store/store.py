"""A store's folder: `store.json`, the summary, and one sub-folder for each view."""

from typing import Any

from beatssl.common import storage
from beatssl.common.settings import differences
from beatssl.common.units import Uri
from beatssl.errors import ClaimError, ConfigError, DataError
from beatssl.pipeline.view import View
from beatssl.store import sharing
from beatssl.store.ledger import Ledger
from beatssl.version import __version__

FORMAT_VERSION = 1


class Store:
    """A folder of prepared segments, with one ledger for each view."""

    def __init__(self, folder: Uri) -> None:
        self.folder = folder
        self._path = storage.join(folder, "store.json")
        self._views: dict[str, Any] = {}
        if storage.is_file(self._path):
            description = storage.read_json(self._path)
            version = description.get("format_version") if isinstance(description, dict) else None
            if version != FORMAT_VERSION:
                raise DataError(
                    f"{self._path}: store format {version}, "
                    f"but beatssl {__version__} reads {FORMAT_VERSION}"
                )
            self._views = description["views"]

    @staticmethod
    def exists(folder: Uri) -> bool:
        return storage.is_file(storage.join(folder, "store.json"))

    @property
    def views(self) -> dict[str, Any]:
        """The settings of each view, by its key."""
        return dict(self._views)

    def add(self, view: View) -> Ledger:
        """Register a view if it is new, and return its ledger."""
        if view.key not in self._views:
            if not self._views:
                storage.require_unused(self.folder, "store")
            self._views[view.key] = view.model_dump(mode="json")
            storage.write_json(self._path, {"format_version": FORMAT_VERSION, "views": self._views})
        return self.ledger(view)

    def ledger(self, view: View, *, as_settled: bool = False) -> Ledger:
        """Read a view's ledger; with `as_settled`, as the last finished `prepare` left it."""
        if view.key in self._views:
            return Ledger(storage.join(self.folder, view.key), as_settled=as_settled)
        if not self._views:
            raise ConfigError(f"{self.folder}: not a store; make one with `beatssl prepare`")
        wanted = view.model_dump(mode="json")
        nearest = min((differences(held, wanted) for held in self._views.values()), key=len)
        raise ConfigError(
            f"{self.folder}: prepared with other settings ({'; '.join(nearest[:3])}); "
            "run `beatssl prepare` on it with this recipe and these settings"
        )

    def prune(self) -> int:
        """Delete the rows of the files that are set aside, in every view, and count those files."""
        pruned: set[Uri] = set()
        with sharing.preparing(self.folder), sharing.tidying(self.folder) as alone:
            if not alone:
                raise ClaimError(
                    f"{self.folder}: a job is reading it; prune it when that has ended"
                )
            for key in self._views:
                ledger = Ledger(storage.join(self.folder, key))
                if ledger.settled and ledger.set_aside:
                    pruned |= {path for path, o in ledger.set_aside.items() if o.accepted}
                    ledger.set_aside.clear()
                    ledger.settle()
        return len(pruned)

    def summary(self) -> dict[str, Any]:
        return storage.read_json(storage.join(self.folder, "summary.json"))
