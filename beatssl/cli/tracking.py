"""`beatssl track` and `beatssl evaluate`. Neither imports Ray."""

import json
import os
import posixpath
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from beatssl.errors import AudioError, ConfigError
from beatssl.formats import FORMATS

if TYPE_CHECKING:
    from beatssl.corpora import AudioFile
    from beatssl.tracker import Tracker

Model = Annotated[str | None, Option(metavar="MODEL", help="A model folder or a run.")]
Decoder = Annotated[
    str | None, Option(metavar="dbn|madmom|dp|peaks", help="Replace the model's decoder.")
]


def _tracker(model: str | None, decoder: str | None) -> "Tracker":
    from beatssl.models.description import find_model

    folder = model and find_model(model)  # a wrong path fails before torch is imported

    from beatssl.tracker import Tracker

    return Tracker.load(folder, **({"name": decoder} if decoder else {}))


def _output_names(files: "list[AudioFile]", suffix: str) -> list[str]:
    """`STEM.suffix`, keeping sub-folders. Two results never share a name."""
    from collections import Counter

    def stem(file: "AudioFile") -> str:
        return posixpath.splitext(file.name)[0]

    def below_common_folder(file: "AudioFile") -> str:
        return file.path.removeprefix(common).lstrip("/")

    common = posixpath.commonprefix([file.path for file in files]).rpartition("/")[0]
    names = [stem(file) for file in files]
    for longer in (lambda file: file.name, below_common_folder):
        uses = Counter(name.casefold() for name in names)
        names = [
            n if uses[n.casefold()] == 1 else longer(f) for n, f in zip(names, files, strict=True)
        ]
    return [name + suffix for name in names]


def _targets(files: "list[AudioFile]", out: str, suffix: str) -> list[str]:
    from beatssl import storage

    targets = [storage.join(storage.absolute(out), name) for name in _output_names(files, suffix)]
    for file, target in zip(files, targets, strict=True):
        beside = os.path.realpath(posixpath.dirname(target)) == os.path.realpath(
            posixpath.dirname(file.path)
        )
        if beside and storage.is_file(target):
            raise ConfigError(
                f"{target}: may be an annotation, so it is kept; choose another --out"
            )
    return targets


def track(
    audio: Annotated[list[str], Argument(metavar="AUDIO...", help="Files or folders.")],
    model: Model = None,
    out: Annotated[str | None, Option(metavar="DIR", help="Write one file for each track.")] = None,
    form: Annotated[str, Option("--format", metavar="|".join(FORMATS))] = "beats",
    decoder: Decoder = None,
) -> None:
    """Find the beats in audio files. One file and no --out prints them."""
    from beatssl import progress, storage
    from beatssl.corpora import CorpusConfig, list_audio
    from beatssl.settings import suggest

    if form not in FORMATS:
        raise ConfigError(f"unknown format '{form}'; {suggest(form, FORMATS)}")
    files = list_audio([CorpusConfig(path=path, layout="folder") for path in audio])
    if not out and len(files) > 1:
        raise ConfigError(f"{len(files)} files need --out, a folder for their results")
    suffix, render = FORMATS[form]
    targets = _targets(files, out, suffix) if out else []
    tracker = _tracker(model, decoder)
    if not out:
        print(render(tracker(files[0].path)), end="")
        return
    failed = 0
    with progress.bar("Tracking", len(files)) as advance:
        for done, (file, target) in enumerate(zip(files, targets, strict=True), 1):
            try:
                storage.write_text(target, render(tracker(file.path)))
            except AudioError as error:
                progress.say(f"beatssl: {error}")
                failed += 1
            advance(done, f"{failed} failed" if failed else "")
    if failed:
        raise Exit(1)


def evaluate(
    labelled: Annotated[str, Argument(metavar="LABELLED", help="An annotated set.")],
    model: Model = None,
    estimates: Annotated[str | None, Option(metavar="DIR", help="Results of any tracker.")] = None,
    split: Annotated[
        str | None,
        Option(metavar="train|val|test|all", help="Default: test if the set has one, else all."),
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print JSON, with each track's scores.")
    ] = False,
    decoder: Decoder = None,
) -> None:
    """Score a model, or another tracker's results, against annotations."""
    from beatssl.evaluation import assess
    from beatssl.report.text import score_table

    if model and estimates:
        raise ConfigError("give --model or --estimates, not both")
    name, tracks = assess.choose_tracks(labelled, split)
    if estimates:
        result = assess.score_estimates(tracks, estimates)
    else:
        result = assess.score_tracker(tracks, _tracker(model, decoder))
    result = {"split": name, **result}
    print(json.dumps(result, indent=2) if as_json else score_table(result))
