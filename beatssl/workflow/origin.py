"""Notes in a run's models where they came from."""

import posixpath
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from beatssl.common import storage
from beatssl.common.secrets import without_secrets
from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack
from beatssl.corpora.unlabelled.listing import LAYOUTS
from beatssl.fetching import LICENCES
from beatssl.logbook.figures import scores_of
from beatssl.models.description import FILE_NAME, find_model, has_model, model_name
from beatssl.models.digest import model_digest
from beatssl.models.origin import CARD_NAME, Data, Origin, card
from beatssl.workflow.context import Context


def _name(place: Uri) -> str:
    """Name a place without the folders above it, since a model is handed on to others."""
    steps = without_secrets(place).rstrip("/").split("/")
    return "/".join(steps[-2:]) if steps[-1] in ("model", "pretrained") else steps[-1]


def _corpus_of(path: Uri) -> str | None:
    tail = "/".join(path.rsplit("/", 2)[-2:])
    return next((n for n, layout in LAYOUTS.items() if layout.published_path.fullmatch(tail)), None)


def _unlabelled(context: Context) -> Iterator[Data]:
    job, roots = context.job, [storage.absolute(corpus.path) for corpus in context.job.audio]
    pretrains = "pretrain" in job.plan or (job.searches_pretraining and (job.store or job.audio))
    if job.hears_no_audio or not (context.views and (pretrains or job.finetune.uses_unlabelled)):
        return
    if job.store:
        paths = [outcome.file.path for outcome in context.usable(context.views[-1])]
    else:
        paths = [file.path for file in context.files]
    places = Counter(
        (next((r for r in roots if f"{path}/".startswith(f"{r}/")), job.store), _corpus_of(path))
        for path in paths
    )
    for (place, corpus), count in places.items():
        licence = corpus and LICENCES.get(corpus)
        yield Data(name=_name(str(place)), use="unlabelled", files=count, licence=licence)


def _sets(tracks: Iterable[LabelledTrack], use: Any) -> list[Data]:
    counts = Counter(track.dataset for track in tracks)
    return [Data(name=name, use=use, files=count) for name, count in counts.items()]


def _write(folder: Uri, origin: Origin) -> None:
    if has_model(folder):
        described = storage.read_json(path := storage.join(folder, FILE_NAME))
        text = card(origin, described["recipe"], described["beatssl"])
        storage.write_text(storage.join(folder, CARD_NAME), text)
        storage.write_json(path, described | {"origin": origin.model_dump(mode="json")})


def note_origins(context: Context) -> None:
    """Write the parent, data, scores and licence of `pretrained/` and `model/` into each."""
    job, run = context.job, context.run
    if not job.trains or not has_model(run.model):
        return
    metrics, noted = run.metrics(), storage.read_json(storage.join(run.model, FILE_NAME))
    known = noted.get("origin") or {}
    if (known.get("scores"), known.get("licence")) == (scores_of(metrics), job.licence):
        return
    facts: dict[str, Any] = {"run": posixpath.basename(run.folder), "licence": job.licence}
    if job.start:
        parent = storage.read_json(storage.join(find_model(job.start), FILE_NAME))
        facts |= {"parent": _name(model_name(job.start)), "parent_origin": parent.get("origin")}
        facts |= {"parent_digest": model_digest(job.start)}
    heard = [*_unlabelled(context), *_sets(context.probe_tracks, "probe")]
    used = set(metrics.get("finetune", {}).get("tracks", ()))
    pool = context.material.pool if job.finetunes else []
    learned = _sets((track for track in pool if not used or track.name in used), "labelled")
    data = (*heard, *learned, *_sets(context.test_tracks, "test"))
    whole = Origin(**facts, data=data, scores=scores_of(metrics))
    first = Origin(
        **facts, data=tuple(heard), scores=scores_of({"pretrain": metrics.get("pretrain", {})})
    )
    _write(run.pretrained, first if job.finetunes else whole)
    _write(run.model, whole)
