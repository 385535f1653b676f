"""`beatssl suggest`."""

from typing import Annotated

from typer import Argument, Option

from beatssl.cli.options import (
    BarLengths,
    ConstantTempo,
    Decoder,
    Device,
    HintPlaces,
    MaxBpm,
    MinBpm,
    Model,
    TrustCode,
    decoder_changes,
)


def suggest(
    audio: Annotated[list[str], Argument(metavar="AUDIO...", help="Files or folders.")],
    count: Annotated[
        int, Option(metavar="K", min=1, max=100_000, help="How many tracks to add to DIR.")
    ],
    out: Annotated[str, Option(metavar="DIR", help="Folder for the tracks and their drafts.")],
    model: Model = None,
    sample: Annotated[
        int, Option(metavar="N", min=1, max=100_000, help="Listen to at most this many files.")
    ] = 2000,
    decoder: Decoder = None,
    min_bpm: MinBpm = None,
    max_bpm: MaxBpm = None,
    beats_per_bar: BarLengths = None,
    constant_tempo: ConstantTempo = False,
    hints: HintPlaces = None,
    device: Device = None,
    trust_code: TrustCode = False,
) -> None:
    """Pick the tracks most worth annotating, and draft their beats."""
    import shlex

    from beatssl import suggestions
    from beatssl.common.progress import say

    changes = decoder_changes(decoder, min_bpm, max_bpm, beats_per_bar, constant_tempo)
    found = suggestions.suggest(
        audio,
        count,
        out,
        model,
        sample=sample,
        device=device,
        trust_code=trust_code,
        hints=hints or (),
        **changes,
    )
    for track in found.tracks:
        print(track.audio, flush=True)
        for passage in track.passages:
            say(f"  check {passage}")
    command = shlex.join(["beatssl", "finetune", out, "--from", model or "bundled", "--out", "RUN"])
    say(
        "The drafts beside these tracks are model-labelled. Correct the .txt files in Audacity or "
        f"the .svl files in Sonic Visualiser, then run:\n  {command}"
    )
