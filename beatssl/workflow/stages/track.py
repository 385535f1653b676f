"""The track stage: results for a whole catalogue."""

from typing import Any

from beatssl.catalogue import Catalogue
from beatssl.common import progress, storage
from beatssl.common.tables import write_csv
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile
from beatssl.tracking.outcome import Item
from beatssl.tracking.replacing import SETTLED
from beatssl.tracking.summary import Summary
from beatssl.workflow.context import Context


def check(context: Context) -> None:
    if "track" in context.job.plan:
        context.files_to_track  # noqa: B018 - listing raises on a wrong path


def catalogue_of(context: Context, run: Uri) -> Catalogue:
    job = context.job
    assert job.track is not None
    decoder = {} if job.finetunes else job.decoder.model_dump()
    model = context.run.model if job.trains else job.start
    return Catalogue(
        storage.join(run, "tracks"),
        job.track.formats,
        model,
        decoder,
        skip_existing=True,
        renew=True,
        isolate=True,
        trust_code=job.trusted,
    )


def outstanding(catalogue: Catalogue, files: list[AudioFile]) -> list[Item]:
    """List the files that may lack a result of this model. No audio is read."""
    items = catalogue.plan(files)
    verdicts = zip(items, catalogue.verdicts(items), strict=True)
    return [item for item, each in verdicts if {*each.values()} - SETTLED]


def track(context: Context) -> dict[str, Any]:
    run, files = context.run, context.files_to_track
    catalogue = catalogue_of(context, run.folder)
    items, failures, seconds = outstanding(catalogue, files), [], 0.0
    summary, tracked = Summary(run.path("summary.csv")), 0
    if items:
        from beatssl.distributed.tracking import track_items

        outcomes = track_items(catalogue, items, context.job.cluster, context.cluster())
        with progress.bar("Tracking", len(items)) as advance:
            for done, outcome in enumerate(outcomes, 1):
                seconds += outcome.seconds
                tracked += outcome.status == "tracked"
                context.monitor.file(outcome.seconds, None)
                summary.add(outcome)
                if warning := outcome.found.get("warning"):
                    progress.say(f"beatssl: {outcome.audio}: {warning}")
                if outcome.error:
                    progress.say(f"beatssl: {outcome.error}")
                    reason = outcome.error.removeprefix(f"{outcome.audio}: ")
                    failures.append({"path": outcome.audio, "reason": reason})
                advance(done, f"{len(failures)} failed" if failures else "")
    summary.write()
    write_csv(run.path("failed.csv"), ("path", "reason"), sorted(failures, key=lambda f: f["path"]))
    return {
        "folder": catalogue.out,
        "tracked": tracked,
        "skipped": len(files) - tracked - len(failures),
        "failed": len(failures),
        "hours": seconds / 3600,
    }
