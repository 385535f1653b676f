"""Every key of a job file."""

import contextlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import (
    Field,
    SerializeAsAny,
    StrictBool,
    field_validator,
    model_validator,
)

from beatssl.common import storage
from beatssl.common.import_paths import Trust, import_paths_in
from beatssl.common.settings import Settings
from beatssl.decoding import DecoderConfig
from beatssl.errors import ConfigError
from beatssl.job.cluster import ClusterConfig
from beatssl.job.fields import Baseline, Corpus, ModelPlace, OneOrMore, Place, Seed
from beatssl.job.front_end import check_front_end
from beatssl.job.sweep import Arm, SweepConfig
from beatssl.methods import Method, Phases, PretrainingJob, method_class
from beatssl.models.encoders import AnyEncoder
from beatssl.models.front_end import Features
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.data_stage import RunStage, run_here
from beatssl.pipeline.view import View
from beatssl.separation import AnySeparator
from beatssl.separation.hpss import Hpss
from beatssl.tracking.exports import check_formats
from beatssl.training.config import FinetuneConfig, PretrainConfig

if TYPE_CHECKING:
    from beatssl.store.stored import StoredSegments

Stage = Literal["prepare", "pretrain", "sweep", "study", "finetune", "evaluate", "track"]
OWN_STORE = "store"
PRETRAINING_SECTIONS = ("features", "separator", "encoder", "method", "pretrain")


class TrackConfig(Settings):
    """A catalogue to find the beats of. It may change when a run resumes."""

    audio: Annotated[tuple[Corpus, ...], OneOrMore, Field(min_length=1)]
    formats: Annotated[tuple[str, ...], OneOrMore] = ("beats",)

    @field_validator("formats")
    @classmethod
    def _known_formats(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        try:
            check_formats(names)
        except ConfigError as error:
            raise ValueError(error) from None
        return names


@dataclass(frozen=True)
class GivenKeys:
    """Holds the keys that a job was made from and what they `made`. It makes no jobs differ."""

    keys: dict[str, Any] | None = field(default=None, compare=False)
    made: dict[str, Any] | None = field(default=None, compare=False)


class Job(Settings):
    """Every setting of a run, checked. `beatssl.load_job` makes one; `beatssl.run_job` runs it."""

    recipe: str
    """A recipe's name, or the name of its file without the folder."""
    recipe_settings: dict[str, Any] | None = None
    """What a recipe file held. The run and its models keep this, and need the file no more."""
    trust_code: StrictBool = False
    """Whether a stored model or run may import the outside code that it names."""
    out: Place | None = None
    seed: Seed = 0
    stages: Annotated[tuple[Stage, ...], OneOrMore] = ()
    """By default, those that the inputs allow."""

    audio: Annotated[tuple[Corpus, ...], OneOrMore] = ()
    store: Place | None = None
    also_prepare: Annotated[tuple[str, ...], OneOrMore] = ()
    """Other recipes to serve from the same pass over the audio."""
    labelled: Annotated[tuple[Place, ...], OneOrMore] = ()
    test: Annotated[tuple[Place, ...], OneOrMore] = ()
    skip_bad_labels: bool = False
    """Whether label files that are refused are left out and listed, instead of stopping the job."""
    probe: Annotated[tuple[Place, ...], OneOrMore] = ()
    """Labelled sets that pretraining scores itself on as it goes, and never learns from."""
    start: ModelPlace | None = Field(default=None, alias="from")
    baselines: Annotated[tuple[Baseline, ...], OneOrMore] = ()
    """Other trackers to score: librosa, madmom, a model, or a folder of saved results."""
    log: Annotated[tuple[Literal["mlflow", "wandb"], ...], OneOrMore] = ()
    """Logging services that follow the run, beside TensorBoard."""
    licence: str | None = Field(default=None, max_length=1000)
    """The licence that the run's models state for their weights."""

    features: Features
    separator: AnySeparator = Hpss()
    encoder: AnyEncoder
    method: SerializeAsAny[Method]
    pretrain: PretrainConfig = PretrainConfig()
    finetune: FinetuneConfig = FinetuneConfig()
    sweep: SweepConfig = SweepConfig()
    track: TrackConfig | None = None
    decoder: DecoderConfig = DecoderConfig()
    cluster: ClusterConfig = ClusterConfig()
    _given: GivenKeys = GivenKeys()

    @model_validator(mode="before")
    @classmethod
    def _own_store(cls, values: Any) -> Any:
        """Put a store into the run, if the method needs one and the job names none."""
        if not isinstance(values, dict) or values.get("store"):
            return values
        alone = not values.get("audio")
        if alone and values.get("stages") not in ("pretrain", ["pretrain"]):
            return values
        method, out = values.get("method"), values.get("out")
        kind = type(method) if isinstance(method, Method) else Method
        if isinstance(method, dict):
            with contextlib.suppress(ValueError):  # a wrong name is reported with its key
                kind = method_class(str(method.get("name")))
                if alone and kind.model_validate(method).needs_audio:
                    return values
        if kind.needs_store() and isinstance(out, str) and out:
            return values | {"store": storage.join(out, OWN_STORE)}
        return values

    @model_validator(mode="before")
    @classmethod
    def _one_job(cls, values: Any) -> Any:
        if isinstance(values, dict) and "rows" in values:
            raise ValueError("`rows` makes several jobs; give the file to `beatssl run`")
        return values

    @field_validator("method", mode="before")
    @classmethod
    def _named_method(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return method_class(str(value.get("name"))).model_validate(value)
        return value

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        check_front_end(
            self.features, self.encoder, self.method, self.finetune.augment, self.trust_code
        )
        needs = {
            "prepare": (self.audio and self.store, "`audio` and `store`"),
            "pretrain": (self.audio or self.store, "`audio` or `store`"),
            "sweep": (
                self.labelled and self.sweep.protocol and not self.is_study,
                "`labelled` and a `sweep.protocol` that fine-tunes",
            ),
            "study": (
                self.labelled and self.store and self.is_study,
                "`labelled`, a `store` and the `sweep.protocol` study",
            ),
            "finetune": (self.labelled, "`labelled`"),
            "evaluate": (self.labelled or self.test, "`labelled` or `test`"),
            "track": (
                self.track and (self.start or self.trains),
                "`track`, and `from` or training",
            ),
        }
        if not self.plan:
            raise ValueError("nothing to do: set `audio`, `store`, `labelled` or `track`")
        for stage in self.plan:
            if not needs[stage][0]:
                raise ValueError(f"the {stage} stage needs {needs[stage][1]}")
        if self.is_study and (self.test or self.baselines or {*self.plan} - {"prepare", "study"}):
            raise ValueError("a study takes no `test`, `baselines` or other stage but `prepare`")
        if self.out is None and self.plan != ["prepare"]:
            raise ValueError("set `out`, the folder for this run")
        for place in filter(None, (self.out, self.store if "prepare" in self.plan else None)):
            if storage.is_fleeting(place):
                raise ValueError(
                    f"{place} is in the job's working directory, which Ray deletes; "
                    "give an absolute path"
                )
        if self.out and self.out == self.store:
            raise ValueError("`out` and `store` must be different folders")
        if "sweep" in self.plan and "pretrained" in self.arms and not self.has_pretrained:
            raise ValueError("the pretrained arm needs `from`, or audio to pretrain on")
        if self.searches_pretraining and "pretrained" in self.arms and "finetune" in self.plan:
            raise ValueError(
                "a search over pretraining leaves its best model; drop the finetune stage"
            )
        if self.finetune.uses_unlabelled and not self.store:
            raise ValueError("fine-tuning on unlabelled audio needs a `store`")
        if "pretrain" in self.plan and not self.method.pretrains:
            raise ValueError(f"{self.method.name} has no pretraining; use `beatssl finetune`")
        if self.probe and "pretrain" not in self.plan:
            raise ValueError("`probe` scores pretraining, and this job has no pretrain stage")
        if self.pretrain.accumulate > 1 and self.method.compares_examples:
            raise ValueError(
                f"{self.method.name} finds its negatives in the batch, so pretrain.accumulate "
                "would change its loss; use more workers"
            )
        if not self.start:
            self.encoder.check_new()
        self.model_spec()  # raises if its parts do not fit together
        if self.method.pretrains and not (self.start and "pretrain" not in self.plan):
            self.method.check(self.model_spec(pretraining=True))
            self.method.view(self.features, self.separator)  # raises if it cannot use them
        self.decoder.interval_range(self.features.fps)  # raises if no tempo fits the frame rate
        return self

    @property
    def plan(self) -> list[Stage]:
        """The stages that will run, in order."""
        wanted = {
            "prepare": self.audio and self.store,
            "pretrain": self._can_pretrain
            and (not self.start or self.adapts_start)
            and not self.searches_pretraining,
            "sweep": self.sweep.protocol and not self.is_study,
            "study": self.is_study,
            "finetune": self.labelled and not self.sweep.protocol,
            "evaluate": (self.labelled or self.test) and not self.sweep.protocol,
            "track": self.track,
        }
        stages: set[str] = {*self.stages} or {stage for stage in wanted if wanted[stage]}
        if "pretrain" in stages and self.audio and self.has_own_store:
            stages.add("prepare")
        return [stage for stage in get_args(Stage) if stage in stages]

    @property
    def has_own_store(self) -> bool:
        """Whether the store lies in the run, because a stage needs one and none was given."""
        own = self.out and storage.join(self.out, OWN_STORE)
        needs_one = self.method.needs_store() or "self_training" in self.finetune.adapt
        return needs_one and self.store == own

    @property
    def finetunes(self) -> bool:
        """Whether a stage learns from labels, and so saves a model with the decoder it chose."""
        return "sweep" in self.plan or "finetune" in self.plan

    @property
    def trains(self) -> bool:
        """Whether the run gets a model of its own."""
        return self.finetunes or "pretrain" in self.plan

    @property
    def has_pretrained(self) -> bool:
        in_trials = self.searches_pretraining and self._can_pretrain
        return self.start is not None or "pretrain" in self.plan or in_trials

    @property
    def _can_pretrain(self) -> bool:
        return bool(self.audio or self.store) and self.method.pretrains

    @property
    def hears_no_audio(self) -> bool:
        """Whether it pretrains with no audio at all, on what its method generates."""
        return self.has_own_store and not self.audio and not self.method.needs_audio

    @property
    def adapts_start(self) -> bool:
        """Whether its audio is for pretraining the model that it starts from."""
        return self.method.adapts and not self.finetune.uses_unlabelled

    @property
    def is_study(self) -> bool:
        """Whether the job compares many pretrainings, which `labelled` only scores."""
        return self.sweep.protocol == "study"

    @property
    def searches_pretraining(self) -> bool:
        """Whether each trial has to pretrain for itself."""
        sections = {key.split(".")[0] for key in self.sweep.space}
        return self.is_study or not sections.isdisjoint(PRETRAINING_SECTIONS)

    @property
    def arms(self) -> tuple[Arm, ...]:
        if self.sweep.arms or not self.has_pretrained:
            return self.sweep.arms or ("scratch",)
        return ("pretrained", "scratch") if self.sweep.protocol == "few-shot" else ("pretrained",)

    @property
    def outside_code(self) -> set[str]:
        """The import paths of the methods and encoders that the job or its search uses."""
        tried = [self.sweep.space, self.sweep.variants]
        return import_paths_in([self.method.name, self.encoder.name, tried])

    @property
    def trusted(self) -> Trust:
        """What the models that this job loads may import. Its own models need no permission."""
        return self.trust_code or self.outside_code

    @property
    def view(self) -> View:
        """What the method pretrains on."""
        return self.method.view(self.features, self.separator)

    @property
    def plain_view(self) -> View | None:
        """What fine-tuning needs of unlabelled audio, if anything."""
        if not self.finetune.uses_unlabelled:
            return None
        seconds = round(self.finetune.crop_seconds * max(self.finetune.augment.max_rate, 1), 1)
        return View(**dict(self.model_spec().front_end), segment_seconds=seconds)

    def model_spec(self, *, pretraining: bool = False) -> ModelSpec:
        return ModelSpec(
            features=self.features,
            separator=self.separator if self.encoder.per_stem else None,
            encoder=self.encoder,
            head=self.method.head(self.finetune.head) if pretraining else self.finetune.head,
            decoder=self.decoder,
        )

    @property
    def pretraining(self) -> PretrainingJob:
        """The part of the job that its method is handed."""
        return PretrainingJob(
            self.out,
            self.store,
            tuple(corpus.path for corpus in self.audio),
            self.seed,
            self.pretrain,
            self.model_spec(pretraining=True),
            self.start,
            self.trusted,
        )

    def phases(self, stored: "StoredSegments", run_stage: RunStage = run_here) -> Phases:
        """Ask the method what pretraining is fed from a store."""
        return self.method.phases(self.pretraining, stored, run_stage)

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)
