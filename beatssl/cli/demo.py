"""`beatssl demo`: every stage, on generated music."""

from importlib import resources
from typing import Annotated

from typer import Argument, Option

from beatssl.cli.jobs import execute

_SONG_SECONDS = 30.0
_UNLABELLED = 120
_LABELLED = {"train": 8, "val": 8, "test": 24}


def demo(
    settings: Annotated[list[str] | None, Argument(metavar="[KEY=VALUE]...")] = None,
    out: Annotated[str, Option(metavar="RUN", help="Folder to write, or to resume.")] = "runs/demo",
) -> None:
    """Go through every stage on generated music. Needs no data and no network."""
    from beatssl.common import progress, storage
    from beatssl.job import RunFolder, make_job
    from beatssl.job.yaml_files import parse_yaml
    from beatssl.synth import write_corpus

    unlabelled, labelled = (storage.join(out, "music", name) for name in ("unlabelled", "labelled"))
    places = {
        "out": out,
        "audio": unlabelled,
        "labelled": labelled,
        "store": storage.join(out, "store"),
    }
    text = (resources.files("beatssl.cli") / "demo.yaml").read_text("utf-8")
    job = make_job(parse_yaml(text, "demo.yaml") | places, settings or [])
    RunFolder.start(job)
    splits = [split for split, count in _LABELLED.items() for _ in range(count)]
    with progress.bar("Composing music", _UNLABELLED + len(splits)) as advance:
        write_corpus(unlabelled, _UNLABELLED, seed=1, seconds=_SONG_SECONDS, labelled=False)
        advance(_UNLABELLED, "")
        songs = write_corpus(labelled, len(splits), seed=2, seconds=_SONG_SECONDS, labelled=True)
        advance(_UNLABELLED + len(splits), "")
    stems = (song.rpartition("/")[2].removesuffix(".flac") for song in songs)
    lines = (f"{stem}\t{split}\n" for stem, split in zip(stems, splits, strict=True))
    if not storage.is_file(marks := storage.join(labelled, "single.split")):
        storage.write_text(marks, "".join(lines))
    execute(job)
