"""Options that commands of several files share."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from beatssl.tracking.tracker import Tracker

TrustCode = Annotated[
    bool, Option("--trust-code", help="Let the model import the outside code that it names.")
]
Model = Annotated[
    str | None,
    Option("--model", metavar="MODEL", help="A model folder or a run. Default: the bundled model."),
]
Decoder = Annotated[
    str | None, Option(metavar="NAME", help="Replace the model's decoder, as with dbn or peaks.")
]
MinBpm = Annotated[float | None, Option(metavar="BPM", help="The slowest tempo to consider.")]
MaxBpm = Annotated[float | None, Option(metavar="BPM", help="The fastest tempo to consider.")]
BarLengths = Annotated[
    list[str] | None,
    Option(metavar="N,...", help="The metres to choose from, such as 3,4 or 2+2+3."),
]
HintPlaces = Annotated[
    list[str] | None,
    Option(
        metavar="PATH", help="Beats to keep and follow: a file, or a folder named as the audio."
    ),
]
ConstantTempo = Annotated[
    bool, Option("--constant-tempo", help="Fit one even grid, and warn if the music keeps none.")
]
Device = Annotated[
    str | None,
    Option(metavar="NAME", help="Such as cpu or cuda:1. Default: a GPU if there is one."),
]


def listed(values: list[str] | None) -> list[str]:
    """List the words of an option that may be repeated, or hold several with commas between."""
    return list(dict.fromkeys(word.strip() for value in values or [] for word in value.split(",")))


def decoder_changes(
    name: str | None,
    min_bpm: float | None,
    max_bpm: float | None,
    bars: list[str] | None,
    constant: bool,
) -> dict[str, Any]:
    """Collect the decoder settings that the options replace."""
    changes = {
        "name": name,
        "min_bpm": min_bpm,
        "max_bpm": max_bpm,
        "constant_tempo": constant or None,
    }
    given = {key: value for key, value in changes.items() if value is not None}
    return given | ({"beats_per_bar": listed(bars)} if bars else {})


def load_tracker(
    model: str | None, decoder: dict[str, Any], trust_code: bool, device: str | None
) -> "Tracker":
    """Load the tracker that the options name. A wrong one is reported before any wait for torch."""
    from beatssl.tracking.tracker import Tracker, check_model

    check_model(model, decoder, trust_code)
    return Tracker.load(model or None, device=device, trust_code=trust_code, **decoder)
