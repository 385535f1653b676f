"""What a published corpus has to say about itself."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import ConfigError


class Facts(NamedTuple):
    """What a corpus says of one track.

    `split` is `train`, `val`, `test` or None; `split_named` converts other spellings.
    `published` is false for a split that is only a convention.
    """

    group: str
    split: str | None = None
    in_subset: bool = True
    published: bool = True


@dataclass(frozen=True)
class Request:
    """What a job's entry asks of a corpus, and the folders in which to look for its metadata."""

    path: Uri
    metadata: Uri | None
    subset: str | None
    split: list[str] | None
    folders: Sequence[Uri]

    def find(self, names: Iterable[str], *, required: bool) -> Uri | None:
        """Find the metadata file that the entry names, or the first of `names` in the folders."""
        named = self.metadata and storage.absolute(self.metadata)
        if named and storage.is_file(named):
            return named
        names = list(names)
        for folder in [named] if named else self.folders:
            for name in names:
                if storage.is_file(storage.join(folder, name)):
                    return storage.join(folder, name)
        if named:
            raise ConfigError(f"{named}: has no {names[0]}")
        if required:
            raise ConfigError(
                f"{self.path}: a subset or split needs {names[0]}, which is not in or "
                "beside this folder; give its path as 'metadata'"
            )
        return None


@dataclass(frozen=True)
class UnlabelledLayout:
    """A corpus with its own file names and metadata."""

    name: str
    published_path: re.Pattern[str]
    """Matches the last folder and the name of a published file, and hardly any other."""
    file_name: re.Pattern[str]
    """Matches the file alone, for a copy that was moved about and whose layout is stated."""
    subsets: tuple[str, ...]
    describe: Callable[[Request, Sequence[str]], list[Facts]]
    """The facts of each `folder/file`, in order."""
