"""Settings of pretraining and fine-tuning. Importable without torch."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from beatssl.common.settings import Settings
from beatssl.features.augment import Augment
from beatssl.models.spec import HeadSpec

OfTheDecoder = Literal["name", "beats_per_bar", "min_bpm", "max_bpm", "transition_lambda"]
Adaptable = Literal["schedule", "weights", OfTheDecoder]
ADAPTABLE = get_args(Adaptable)
NOT_OF_TRAINING = {"adapt", "shots", "shares", "head", "precision", "compile", "accumulate"}
"""These keys say what to learn from, or on what machine, and leave open how to learn it."""

# Each limit lies far above real use, so that only a mistake meets it.
Count = Annotated[int, Field(gt=0, le=100_000_000)]
CountOrZero = Annotated[int, Field(ge=0, le=100_000_000)]
BatchSize = Annotated[int, Field(gt=0, le=65_536)]
Examples = Annotated[int, Field(gt=0, le=1_000_000)]
Weight = Annotated[float, Field(ge=0, le=1000)]
Rate = Annotated[float, Field(gt=0, le=1e30)]  # a step must fit float32, even if it diverges
_MOST_SECONDS_A_STEP = 36_000

Versions = Annotated[
    tuple[tuple[Annotated[float, Field(ge=0.5, le=2)], Annotated[int, Field(ge=-48, le=48)]], ...],
    Field(min_length=1, max_length=32),
]
"""Pairs of speed and transposition in bands. A teacher's activations for them are averaged."""
THREE_VERSIONS: Versions = ((1.0, 0), (0.9, -2), (1.11, 2))


class LoopConfig(Settings):
    """Settings of a training loop: an optimiser with linear warm-up and polynomial decay."""

    optimiser: Literal["adamw", "muon"] = "adamw"
    """`adamw` is plain Adam when `weight_decay` is 0."""
    steps: Count = 1000
    batch_size: BatchSize = 8
    """Examples in one step, over all workers."""
    accumulate: BatchSize = 1
    """Each worker takes its share of a batch in this many passes, which needs less memory."""
    learning_rate: Rate = 1e-3
    """The peak, reached after `warmup_steps`."""
    warmup_steps: CountOrZero = 0
    floor: float = Field(default=0.05, ge=0, le=1)
    """The first and last learning rate, as a share of the peak."""
    decay_power: float = Field(default=1.0, gt=0, le=100)
    weight_decay: Weight = 0.0
    clip_norm: Rate = 1.0
    precision: Literal["auto", "fastest", "float32", "float16", "bfloat16"] = "auto"
    """`auto` is half precision on a GPU (bfloat16 where it is native) and float32 on a CPU.

    `fastest` also takes bfloat16 on a CPU that has instructions for it, and inside Muon.
    """
    compile: bool = False
    """Take the training steps through `torch.compile`."""
    validate_every: Count = 100
    patience: Count | None = None
    """Stop after this many validations in a row without a new best."""

    def rate_factor(self, step: int) -> float:
        """Return the learning rate of the 0-based `step`, as a share of the peak."""
        if step < self.warmup_steps:
            height = step / self.warmup_steps
        else:
            decayed = (step - self.warmup_steps) / max(self.steps - self.warmup_steps, 1)
            height = max(1 - decayed, 0) ** self.decay_power
        return self.floor + (1 - self.floor) * height


class PretrainConfig(LoopConfig):
    """The `pretrain` section of a job."""

    validation_share: float = Field(default=0.05, ge=0, le=0.5)
    validation_examples: Examples = 256
    """At most this many held-out segments are scored at each validation."""
    statistics_segments: Examples = 256
    """Training segments from which the input's mean and deviation are taken."""
    shuffle_segments: Examples = 512
    """When streaming: how many recent segments each data actor draws its examples from."""
    segment_uses: Count | None = None
    """When streaming: examples made of each decoded segment. Unset, it suits the run's length."""
    average_steps: CountOrZero = 0
    """The model is a moving average of the weights over about this many steps."""
    max_minutes: float | None = Field(default=None, gt=0, le=1_000_000)
    """Stop within a few steps of this much training time, wherever the schedule is."""


class SelfTraining(Settings):
    """Settings of self-training, in which the fine-tuned model labels unlabelled audio.

    It then trains on with the part that it is confident of.
    """

    steps: CountOrZero = 0
    batch_size: BatchSize = 8
    """Self-labelled crops in each step, beside the annotated ones."""
    labelled_batch_size: BatchSize = 1
    learning_rate: Rate = 1e-3
    validate_every: Count = 100
    keep: float = Field(default=0.6, gt=0, le=1)
    """The share of segments kept, by how well their activation fits their decoded beats."""
    segments: Count = 100_000
    """At most this many are labelled."""
    versions: Versions = ((1.0, 0),)
    full_strength: float = Field(default=0.0, ge=0, le=1)
    """A beat whose activation was lower than this gets a target that is lower in proportion."""


class FinetuneConfig(LoopConfig):
    """The `finetune` section of a job.

    `learning_rate` is the pretrained encoder's; the head and a new encoder have their own.
    """

    adapt: tuple[Literal[Adaptable, "self_training"], ...] = ()
    """What fine-tuning chooses for itself, by held-out tracks. True is all that the job allows."""
    blend: float = Field(default=1.0, gt=0, le=1)
    """The model's weights lie this share of the way from the starting model's to the trained."""
    head: HeadSpec = HeadSpec()
    head_learning_rate: Rate = 1e-2
    scratch_learning_rate: Rate = 2e-3
    freeze: bool = False
    crop_seconds: float = Field(default=20.0, ge=1, le=600)
    widen: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(
        default=(0.5, 0.25), max_length=100
    )
    """Targets of the frames one, two, ... away from a beat."""
    augment: Augment = Augment()
    shots: Count | None = None
    """Train on this many tracks, drawn by the seed; all of them if unset."""
    shares: dict[str, Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=dict)
    """The share of crops drawn from a labelled set, by its folder's name. Others split the rest."""
    downbeat_weight: float = Field(default=1.0, gt=0, le=1000)
    """Of the downbeat loss against the beat loss, in a joint model."""
    blur_frames: float | None = Field(default=None, gt=0, le=100)
    """Blur the targets with a Gaussian of this deviation, in place of `widen`."""
    shift_tolerance: int = Field(default=0, ge=0, le=100)
    """Forgive a peak this many frames from its beat, in place of widening."""
    sparsity: Weight = 0.0
    periodicity: Weight = 0.0
    unlabelled_batch_size: int = Field(default=0, ge=0, le=65_536)
    """Crops of unlabelled audio in each step, for the two weights above to act on."""
    self_training: SelfTraining = SelfTraining()
    probe_examples: Examples = 8192
    """A frozen tempo probe learns from this many augmented crops, each encoded once."""

    @field_validator("adapt", mode="before")
    @classmethod
    def _all_or_nothing(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return ADAPTABLE if value else ()
        return (value,) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.adapt and self.head.task == "tempo":
            raise ValueError("adapt does not apply to tempo")
        student = self.self_training
        crops = max(self.batch_size, student.batch_size + student.labelled_batch_size)
        seconds = (crops + self.unlabelled_batch_size) * self.crop_seconds
        if seconds > _MOST_SECONDS_A_STEP:
            raise ValueError(
                f"batch_size and crop_seconds put {seconds:,.0f} s of audio into one step, "
                f"and the limit is {_MOST_SECONDS_A_STEP:,} s"
            )
        if sum(self.shares.values()) > 1:
            raise ValueError("shares add up to more than 1")
        if self.unlabelled_batch_size and not (self.sparsity or self.periodicity):
            raise ValueError("unlabelled_batch_size needs a sparsity or periodicity weight")
        if self.head.task == "tempo" and (
            self.sparsity or self.periodicity or self.uses_unlabelled
        ):
            raise ValueError("sparsity, periodicity and self_training do not apply to tempo")
        return self

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Return a validated copy with the values in `changes`. Raises `ConfigError`.

        As in a job file, a training setting turns `adapt` off unless that is given too.
        """
        off = {"adapt": False} if changes.keys() - NOT_OF_TRAINING else {}
        return super().changed(off | dict(changes))

    @property
    def uses_unlabelled(self) -> bool:
        return bool(self.unlabelled_batch_size) or self.self_trains

    @property
    def self_trains(self) -> bool:
        return bool(self.self_training.steps) or "self_training" in self.adapt
