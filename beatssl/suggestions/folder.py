"""The folder of suggested tracks. Files are only ever added to it, except for its own index."""

import itertools
import posixpath
import re
import shutil
import unicodedata
from collections.abc import Sequence

from beatssl.audio.decode import native_rate
from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.files import is_audio, visible_files, without_extension
from beatssl.corpora.labelled import drafts
from beatssl.corpora.labelled.pairing import label_stem
from beatssl.errors import ConfigError
from beatssl.rhythm import Rhythm
from beatssl.suggestions.passages import Passage
from beatssl.tracking.exports import sonic_visualiser, text

_OPUS_RATE = 48000  # Sonic Visualiser plays Opus at this rate, whatever the header says
_README = """\
# Tracks to annotate

`beatssl suggest` chose these tracks. Their `.txt` and `.svl` files began as model-labelled drafts,
and are not annotations until someone has listened to them and corrected them.

1. Open a track in Audacity and import its `.txt` file as labels. Or open it in Sonic Visualiser
   and import its `.svl` file as an annotation layer.
2. Move, add and delete marks until there is one on every beat. A number on a mark is its position
   in the bar, and 1 is the downbeat. Marks that you add need no number unless they are downbeats.
3. Export the labels or the layer into this folder, under the name of the track.
4. Run `beatssl finetune` on this folder.

A track's `.md` file lists the passages that are most likely to be wrong. A draft counts only once
it is changed. If one is right as it is, add the line `# accepted` to its `.txt` file.

Correct only one of a track's two drafts. To drop a track, delete its audio and its drafts.
Keep `suggestions.json`, by which beatssl tells corrections from drafts.
"""


def _folded(stem: str) -> str:
    return unicodedata.normalize("NFC", stem).casefold()


class SuggestionFolder:
    """Reads and adds to the folder `out` of tracks to annotate."""

    def __init__(self, out: Uri) -> None:
        self.root = storage.absolute(out)
        if storage.is_file(self.root):
            raise ConfigError(f"{out}: is a file, but suggestions need a folder")
        index = self._path(drafts.INDEX)
        self._index = drafts.read_index(index) if storage.is_file(index) else {}

    def _path(self, name: str) -> Uri:
        return storage.join(self.root, name)

    def tracks(self) -> list[Uri]:
        """List all the audio in the folder, whether suggested earlier or put there by the user."""
        return sorted(e.path for name, e in visible_files(self.root).items() if is_audio(name))

    def sources(self) -> set[Uri]:
        """Return where every track that was suggested came from, even those deleted since."""
        return {draft.source for draft in self._index.values()}

    def _free_stem(self, source: Uri) -> str:
        """Name a copy after its source, with a number if any file system would see a clash."""
        names = [*visible_files(self.root, recursive=False)]
        used = set(map(_folded, [*map(label_stem, names), *self._index, "README"]))
        stem = without_extension(posixpath.basename(source)).lstrip(".")
        stem = re.sub(r"\.(beats|bpm)$", r"_\1", stem, flags=re.IGNORECASE) or "track"
        options = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
        return next(option for option in options if _folded(option) not in used)

    def add(self, source: Uri, rhythm: Rhythm, model: str, passages: Sequence[Passage] = ()) -> Uri:
        """Copy a track in, with its drafts and a list of `passages` to check. Returns the copy."""
        stem, extension = self._free_stem(source), posixpath.splitext(source)[1]
        rate = _OPUS_RATE if extension.lower() == ".opus" else native_rate(source)
        rhythm = Rhythm(rhythm.beats.round(3), rhythm.positions)
        # The index comes first and the audio last, so no draft can ever pass for an annotation.
        self._index[stem] = drafts.Draft(
            source, model, drafts.digest(rhythm.beats, rhythm.positions)
        )
        drafts.write_index(self._path(drafts.INDEX), self._index)
        if not storage.is_file(self._path("README.md")):
            storage.write_text(self._path("README.md"), _README)
        storage.write_text(self._path(f"{stem}.txt"), text.audacity(rhythm))
        layer = sonic_visualiser.layer(rhythm, rate, drafts.LAYER_NAME + self._index[stem].digest)
        storage.write_text(self._path(f"{stem}.svl"), layer)
        if passages:
            lines = "".join(f"- {passage}\n" for passage in passages)
            storage.write_text(self._path(f"{stem}.md"), f"# Passages to check\n\n{lines}")
        # A file that was named directly may have any extension, and decoding goes by the content.
        copy = self._path(stem + (extension if is_audio(source) else ".wav"))
        with storage.open_file(source) as original, storage.staged(copy) as target:
            shutil.copyfileobj(original, target)
        return copy
