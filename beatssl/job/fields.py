"""The types of value that several sections of a job take."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from beatssl.common import storage
from beatssl.corpora import CorpusConfig
from beatssl.evaluation.baselines import TRACKERS
from beatssl.models.description import model_place


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _absolute_corpus(corpus: CorpusConfig) -> CorpusConfig:
    return corpus.model_copy(update={"path": storage.absolute(corpus.path)})


def _baseline(name: str) -> str:
    return name if name in TRACKERS else model_place(name)


OneOrMore = BeforeValidator(_as_list)
Place = Annotated[str, Field(min_length=1), AfterValidator(storage.absolute)]
ModelPlace = Annotated[str, Field(min_length=1), AfterValidator(model_place)]
Baseline = Annotated[str, Field(min_length=1), AfterValidator(_baseline)]
Corpus = Annotated[CorpusConfig, AfterValidator(_absolute_corpus)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
