"""Finds the settings that a job has changed but will never use."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from beatssl.decoding.config import OWN_SETTINGS
from beatssl.job.recipes import find_recipe
from beatssl.job.schema import Job
from beatssl.job.sweep import rate_key
from beatssl.models.description import read_description
from beatssl.pipeline.view import View

Rule = tuple[str, object, str]
"""Dotted keys with spaces between them, whether they are ignored, and why.

A key covers everything below it.
"""

_SECTIONS = ("separator", "method", "pretrain", "finetune", "sweep", "decoder", "cluster")
_INPUTS = ("also_prepare", "baselines", "track", "skip_bad_labels")
_PROTOCOLS_THAT_IGNORE = {
    "sweep.shots": ("lr", "cross-validation", "cross-dataset", "search"),
    "sweep.draws": ("lr", "cross-validation", "cross-dataset"),
    "sweep.folds": ("lr", "few-shot", "search"),
    "sweep.searcher sweep.samples": ("lr", "few-shot", "cross-validation", "cross-dataset"),
    "sweep.asha": ("few-shot", "cross-validation", "cross-dataset"),
    "sweep.learning_rates sweep.scratch_learning_rates": ("search",),
}


def _changed(usual: Any, given: Any, key: str) -> Iterator[str]:
    if isinstance(usual, Mapping) and isinstance(given, Mapping):
        for name, value in given.items():
            yield from _changed(usual.get(name), value, f"{key}.{name}")
    elif usual != given:
        yield key


def _own_keys(job: Job) -> Iterator[str]:
    """Yield the dotted keys whose values are not those of the job's recipe."""
    named = {"recipe": job.recipe, "recipe_settings": job.recipe_settings}
    recipe = find_recipe(named, None).settings
    yield from (key for key in _INPUTS if getattr(job, key))
    for name in _SECTIONS:
        section, settings = getattr(job, name), recipe.get(name) or {}
        if name == "decoder" and job.start:  # a model that has learned from labels brings its own
            start = read_description(job.start, job.trusted)
            settings = start.spec.decoder.model_dump() if start.labelled_tracks else settings
        if name == "decoder":  # another decoder has other defaults
            settings = (
                section.model_validate(settings).overridden({"name": section.name}).model_dump()
            )
        try:
            usual = type(section).model_validate(settings).model_dump(mode="json")
        except ValueError:  # the job names another kind than its recipe does
            yield f"{name}.name"
            continue
        if name == "separator":
            usual["name"] = usual["name"] if settings else Job.model_fields[name].default.name
        yield from _changed(usual, section.model_dump(mode="json"), name)


def _used(job: Job) -> Iterator[str]:
    """Yield the keys that are read outside the stage that they belong to."""
    yield "finetune.adapt"  # loading a job sets it
    if job.trains or job.labelled or job.test or job.probe:  # it says which labels count
        yield from ("finetune.head.name", "finetune.head.task")
    if job.plain_view:
        yield "pretrain.validation_share"
    if job.finetunes and "schedule" in job.finetune.adapt:  # it sets its own rates by this
        yield "pretrain.learning_rate"


def _stage_rules(job: Job, views: Sequence[View]) -> Iterator[Rule]:
    plan, hears_audio = job.plan, bool(job.audio or job.store)
    sweeps = "sweep" in plan or "study" in plan
    pretrains = "pretrain" in plan or (sweeps and job.searches_pretraining)
    yield "finetune", not (job.finetunes or job.plain_view), "the job does not fine-tune"
    yield "skip_bad_labels", not (job.labelled or job.test or job.probe), "the job has no labels"
    yield "cluster.gpus_per_trial", not (job.finetunes or sweeps), "the job does not fine-tune"
    yield "sweep cluster.concurrent_trials", not sweeps, "the job has no sweep stage"
    yield "cluster.evaluation_workers", "sweep" not in plan, "the job has no sweep stage"
    yield "track cluster.track_actors", "track" not in plan, "the job has no track stage"
    yield "also_prepare", "prepare" not in plan, "the job has no prepare stage"
    yield "baselines", not (job.out and (job.labelled or job.test)), "the job scores nothing"
    yield "decoder", plan == ["prepare"], "the job makes no model"
    if job.is_study:  # its variants may put any setting of pretraining to use
        return
    separates = job.encoder.per_stem or (hears_audio and any(view.separator for view in views))
    unused = "nothing in this job is separated"
    yield "separator", not separates, job.method.ignored().get("separator", unused)
    pools = "cluster.separation_actors cluster.cpus_per_separator cluster.gpus_per_separator"
    yield pools, not separates, unused
    yield "method", not hears_audio, "the job has no `audio` or `store`"
    yield "method pretrain", not pretrains and "prepare" not in plan, "the job does not pretrain"
    yield "pretrain", not pretrains, "the job does not pretrain"
    workers = "cluster.train_workers cluster.cpus_per_worker cluster.feed_actors cluster.cache_gb"
    yield workers, "pretrain" not in plan, "the job has no pretrain stage"
    labels = (pretrains and job.method.data_stages()) or job.finetune.uses_unlabelled
    yield "cluster.label_actors", not labels, "nothing in this job labels audio"
    streaming = "pretrain.shuffle_segments pretrain.segment_uses cluster.cache_gb"
    yield streaming, job.store, "the job reads a store"


def _sweep_rules(job: Job) -> Iterator[Rule]:
    sweep = job.sweep
    if job.is_study:
        tuning = (
            "shots draws folds arms learning_rates scratch_learning_rates searcher samples asha"
        )
        yield " ".join(f"sweep.{key}" for key in tuning.split()), True, "the protocol is study"
        return
    for keys, protocols in _PROTOCOLS_THAT_IGNORE.items():
        yield keys, sweep.protocol in protocols, f"the protocol is {sweep.protocol}"
    yield "sweep.samples", sweep.searcher == "grid", "a grid tries every point"
    yield "sweep.learning_rates", "pretrained" not in job.arms, "no arm is pretrained"
    yield "sweep.scratch_learning_rates", "scratch" not in job.arms, "no arm is from scratch"
    rates = "sweep.learning_rates sweep.scratch_learning_rates"
    yield rates, not sweep.validation, "with no validation labels, nothing could choose among them"
    listed = {"pretrained": sweep.learning_rates, "scratch": sweep.scratch_learning_rates}
    for arm in job.arms if "sweep" in job.plan and sweep.validation and not sweep.space else ():
        yield rate_key(arm, job.finetune), listed[arm], "the sweep tries its own list of rates"
    only_draws = sweep.protocol == "few-shot" and "finetune" not in job.plan
    yield "finetune.shots", only_draws, "sweep.shots gives the sizes"


def _finetuning_rules(job: Job) -> Iterator[Rule]:
    config, task = job.finetune, job.finetune.head.task
    scratch = "scratch" in job.arms if "sweep" in job.plan else not job.has_pretrained
    rates = "finetune.learning_rate finetune.scratch_learning_rate"
    yield rates, config.freeze, "the encoder is frozen"
    yield "finetune.learning_rate", not job.has_pretrained, "training starts from scratch"
    yield "finetune.scratch_learning_rate", not scratch, "training starts from a model"
    targets = "finetune.widen finetune.blur_frames finetune.shift_tolerance"
    yield targets, task == "tempo", "the task is tempo"
    yield "finetune.widen", config.blur_frames, "finetune.blur_frames takes its place"
    yield "finetune.widen", config.shift_tolerance, "finetune.shift_tolerance takes its place"
    yield "finetune.downbeat_weight", task != "joint", f"the task is {task}"
    probes = task == "tempo" and config.freeze
    yield "finetune.probe_examples", not probes, "only a frozen tempo probe uses it"
    yield "finetune.self_training", not config.self_trains, "its `steps` is 0"
    yield "finetune.blend", not job.has_pretrained, "training starts from scratch"
    yield "finetune.head.bars_a_minute", task != "downbeats", f"the task is {task}"


def _decoder_rules(job: Job) -> Iterator[Rule]:
    name = job.decoder.name
    if job.finetunes and "name" in job.finetune.adapt:  # it may choose another decoder
        return
    why = f"the decoder is {name}"
    for key in set().union(*OWN_SETTINGS.values()):
        yield f"decoder.{key}", key not in OWN_SETTINGS[name], why


def ignored_settings(job: Job, views: Sequence[View]) -> dict[str, list[str]]:
    """List the keys that differ from the recipe but have no effect, under the reason for each.

    `views` is what the job needs of its unlabelled audio.
    """
    rules, used = [*_stage_rules(job, views), *_sweep_rules(job)], list(_used(job))
    if not (job.sweep.space or job.is_study):  # these may change what the rest depend on
        rules += [*_finetuning_rules(job), *_decoder_rules(job)]
        rules += [(key, key != "separator", why) for key, why in job.method.ignored().items()]
    found = defaultdict(list)
    for key in _own_keys(job):
        reasons = (why for keys, holds, why in rules if holds and _covers(keys.split(), key))
        if not _covers(used, key) and (why := next(reasons, None)):
            found[why].append(key)
    return dict(found)


def _covers(prefixes: Sequence[str], key: str) -> bool:
    return any(f"{key}.".startswith(f"{prefix}.") for prefix in prefixes)
