"""A job is its recipe, then its own keys, then `KEY=VALUE` overrides."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from beatssl.common import progress, storage
from beatssl.common.import_paths import import_paths_in, require_trust
from beatssl.common.settings import differences, explain
from beatssl.common.units import Uri
from beatssl.errors import ConfigError
from beatssl.job.adaptation import with_adaptation, with_overrides_obeyed
from beatssl.job.merging import merge, parse_override
from beatssl.job.recipes import SECTIONS, find_recipe, usual_start
from beatssl.job.run_folder import config_in, earlier_run
from beatssl.job.schema import GivenKeys, Job
from beatssl.job.start import before_labels, inherited_decoder, numbered_models
from beatssl.job.upgrade import upgraded
from beatssl.job.yaml_files import read_mapping
from beatssl.models.description import BUNDLED, read_description
from beatssl.pipeline.view import View

_SOURCES_OF_A_MODEL = ("from", "audio", "store", "labelled")


def make_job(values: Mapping[str, Any], overrides: Sequence[str] = (), source: str = "") -> Job:
    """Make a checked `Job` from the keys of a job file and from `KEY=VALUE` overrides.

    Raises `ConfigError` for a wrong key or value; `source` is the file to name in it.

    >>> make_job({"audio": "music", "out": "runs/first"}, ["pretrain.steps=500"]).pretrain.steps
    500
    """
    own = {key: value for key, value in upgraded(values).items() if key != "versions"}
    changes: dict[str, Any] = {}
    for text in overrides:
        change = parse_override(text)
        if "recipe" in change:
            own.pop("recipe_settings", None)
        own, changes = merge(own, change), merge(changes, change)
    own = with_overrides_obeyed(own, changes)
    if not own.get("from") and (usual := usual_start(own.get("recipe"))):
        own["from"] = usual
    if not any(map(own.get, _SOURCES_OF_A_MODEL)) and (own.get("track") or own.get("test")):
        own["from"] = BUNDLED
    # Loading a job asks nothing of object storage; `as_begun` does that when the job runs.
    if not storage.is_remote(str(own.get("out"))):
        return _job_from_fitting_model(own, earlier_run(own.get("out")), source)
    job = _job_from_fitting_model(own, {}, source)
    job._given = GivenKeys(own, job.as_dict())
    return job


def _job_from_fitting_model(own: dict[str, Any], earlier: Mapping[str, Any], source: str) -> Job:
    """Make the job. A shipped model's name means the one that its run began with, or that fits."""
    own = before_labels(own, earlier)
    if earlier.get("from") in (numbered := numbered_models(own.get("from"))):
        return _job_of(own | {"from": earlier["from"]}, earlier, source)
    try:
        return _job_of(own, earlier, source)
    except ConfigError:
        for name in numbered[1:]:  # its keys may be those of an earlier model's recipe
            with contextlib.suppress(ConfigError):
                job = _job_of(own | {"from": name}, earlier, source)
                progress.say(f"These settings fit only {name}, so the job starts from that.")
                return job
        raise


def _job_of(own: Mapping[str, Any], earlier: Mapping[str, Any], source: str) -> Job:
    trust = own.get("trust_code") is True or import_paths_in(own)
    start = read_description(own["from"], trust) if isinstance(own.get("from"), str) else None
    recipe = find_recipe(own, start)
    base, fixed = dict(recipe.settings), {}
    if start:
        fixed = start.spec.model_dump(mode="json", include={"features", "encoder"})
        base |= fixed | start.spec.model_dump(mode="json", include={"separator"}, exclude_none=True)
        if start.labelled_tracks and start.spec.head:  # go on with its task and its decoder
            base = merge(base, {"finetune": {"head": start.spec.head.model_dump(mode="json")}})
            base["decoder"] = inherited_decoder(start.spec.decoder, own).model_dump(mode="json")
    named = {"recipe": recipe.name, "recipe_settings": recipe.settings if recipe.source else None}
    if earlier and all(earlier.get(key) == value for key, value in named.items()):
        # Whole sections, since a key that the recipe has gained since would change the run.
        base |= {name: earlier[name] for name in SECTIONS if earlier.get(name)}
        allowed = trust is True or {*trust, *import_paths_in(recipe.settings)}
        require_trust(own["out"], import_paths_in(merge(base, own)), allowed)
    merged = with_adaptation(merge(base, own), base, own)
    if recipe.stored:
        require_trust(str(recipe.source), import_paths_in(merged), trust)
    merged |= named
    try:
        job = Job.model_validate(merged)
    except ValidationError as error:
        if recipe.source and set(error.errors()[0]["loc"][:1]).intersection(SECTIONS):
            source = f"{source} or {recipe.source}" if source else recipe.source
        raise ConfigError(f"{source and source + ': '}{explain(error, merged)}") from None
    if changed := differences(fixed, job.as_dict()):
        raise ConfigError(f"{job.start}: a model's features and encoder are fixed ({changed[0]})")
    try:
        if "pretrain" in job.plan:
            job.method.check_start(start.spec if start else None)
    except ValueError as error:
        raise ConfigError(f"{job.start or job.recipe}: {error}") from None
    return job


def as_begun(job: Job) -> Job:
    """Give `job` what it takes over from the run that it resumes, if it resumes one.

    That is the run's limit on unreadable files, and all its settings if an earlier release began
    it. The job's own keys go before both.
    """
    if not (config := config_in(job.out)):
        return job
    given = job._given
    if given.keys and "begun_by" in config["versions"] and given.made == job.as_dict():
        job = _job_from_fitting_model(given.keys, config, "")
    if "max_unreadable" in job.cluster.model_fields_set:
        return job
    limit = {"max_unreadable": config["cluster"]["max_unreadable"]}
    return job.model_copy(update={"cluster": job.cluster.model_copy(update=limit)})


def views_of(recipe: str, job: Job) -> list[View]:
    """List what another recipe would store of `job`'s audio, with the same separator."""
    inputs = {k: v for k, v in job.as_dict().items() if k in ("audio", "store", "separator")}
    other = make_job(inputs | {"recipe": recipe, "stages": "prepare"})
    return [view for view in (other.method.pretrains and other.view, other.plain_view) if view]


def load_job(path: Uri | os.PathLike[str], overrides: Sequence[str] = ()) -> Job:
    """Read the `Job` in a YAML file, and apply `KEY=VALUE` overrides.

    Raises `ConfigError` for a wrong key or value. Nothing is started or written:

        job = beatssl.load_job("job.yaml", ["pretrain.steps=500", "out=runs/short"])
    """
    path = os.fspath(path)
    return make_job(read_mapping(path, "job", "out: runs/first"), overrides, path)
