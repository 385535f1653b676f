"""Where a model came from, as `model.json` holds it and as its card tells it."""

from collections.abc import Iterator
from typing import Literal

from beatssl.common.settings import Settings

CARD_NAME = "card.md"


class Data(Settings):
    """A corpus or a labelled set, by the name of its folder."""

    name: str
    use: Literal["unlabelled", "labelled", "probe", "test"]
    files: int
    licence: str | None = None
    """The terms of its makers, if it is a published corpus that beatssl knows."""


class Origin(Settings):
    """The run that made a model, and the model that this run started from."""

    run: str
    data: tuple[Data, ...] = ()
    scores: dict[str, float] = {}  # noqa: RUF012 - pydantic copies it
    licence: str | None = None
    parent: str | None = None
    parent_digest: str | None = None
    parent_origin: "Origin | None" = None


def _code(text: str) -> str:
    """Quote a user's text, so that Markdown shows it as it is."""
    return "`" + " ".join(text.replace("`", "'").replace("|", "/").split()) + "`"


def _sections(origin: Origin) -> Iterator[str]:
    start = f"the model {_code(origin.parent)}" if origin.parent else "random weights"
    yield f"The run {_code(origin.run)} started from {start}."
    yield f"Licence of the weights: {_code(origin.licence) if origin.licence else 'not stated'}."
    if origin.data:
        rows = (
            f"| {_code(d.name)} | {d.use} | {d.files} | {d.licence or 'unknown'} |"
            for d in origin.data
        )
        yield "\n".join(["| data | use | files | licence |", "|---|---|---|---|", *rows])
    if origin.scores:
        rows = (f"| {_code(name)} | {value:.3f} |" for name, value in origin.scores.items())
        yield "\n".join(["| score | value |", "|---|---|", *rows])
    if origin.parent and origin.parent_origin:
        yield f"## Its parent, {_code(origin.parent)}"
        yield from _sections(origin.parent_origin)


def card(origin: Origin, recipe: str | None, version: str) -> str:
    """Write a model's card in Markdown, with the same facts for each of its forebears."""
    made = f"beatssl {version} made this model with the recipe {_code(recipe or 'unknown')}."
    return "\n\n".join([f"# Model of {_code(origin.run)}", made, *_sections(origin)]) + "\n"
