"""One entry of a job's `audio` list."""

import os
from typing import Any

from pydantic import Field, field_validator, model_validator

from beatssl.common.settings import Settings, suggest
from beatssl.corpora.splits import SPLITS, split_named
from beatssl.corpora.unlabelled.known import LAYOUTS


class CorpusConfig(Settings):
    """A folder of audio or a single file, and the part of it to use."""

    path: str = Field(min_length=1)
    layout: str = "auto"
    """`auto`, `folder`, or the name of a known corpus such as `fma`."""
    metadata: str | None = None
    """The metadata file or its folder, if that is not in or beside `path`."""
    subset: str | None = None
    split: list[str] | None = Field(default=None, min_length=1)
    """Any of `train`, `val` and `test`."""

    @model_validator(mode="before")
    @classmethod
    def _accept_a_path(cls, value: Any) -> Any:
        return {"path": os.fspath(value)} if isinstance(value, str | os.PathLike) else value

    @field_validator("path", "metadata", mode="before")
    @classmethod
    def _accept_path_objects(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("layout")
    @classmethod
    def _know_the_layout(cls, name: str) -> str:
        if name not in (names := ["auto", "folder", *LAYOUTS]):
            raise ValueError(f"unknown layout '{name}'; {suggest(name, names)}")
        return name

    @field_validator("split", mode="before")
    @classmethod
    def _accept_one_split(cls, value: Any) -> Any:
        return value.split(",") if isinstance(value, str) else value

    @field_validator("split")
    @classmethod
    def _use_short_names(cls, words: list[str] | None) -> list[str] | None:
        if words is None:
            return None
        for word in words:
            if split_named(word) is None:
                raise ValueError(f"unknown split '{word}'; {suggest(word, SPLITS)}")
        return [split for split in SPLITS if split in map(split_named, words)]
