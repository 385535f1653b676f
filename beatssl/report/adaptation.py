"""What adaptive fine-tuning chose and gained, in words."""

from collections.abc import Mapping
from typing import Any

from beatssl.decoding.config import OWN_SETTINGS
from beatssl.report.tables import Table

_SCORES = {"f1": "beat F1", "downbeat_f1": "downbeat F1"}
_NEGLIGIBLE = 0.01  # a change of F1
_SELF_TRAINING = {
    "kept": "The model then labelled the other audio, and learned from that too.",
    "dropped": "Learning from the other audio lowered the held-out score, so it was left out.",
    "untried": "The other audio was not used, since checking its effect takes four tracks.",
}


def _verdict(name: str, low: float, high: float, tracks: int) -> str:
    if low > 0 or high < 0:
        return f"{name} {'rose' if low > 0 else 'fell'} by more than chance."
    if max(-low, high) < _NEGLIGIBLE:
        return f"{name} stayed as it was on these tracks."
    return f"{tracks} tracks are too few to tell whether {name} rose or fell."


def held_out_table(finetune: Mapping[str, Any]) -> Table:
    """Tabulate the held-out scores before and after, with a note on what they show."""
    chosen = finetune["adaptation"]
    before, after, tracks = chosen["before"] or {}, chosen["after"] or {}, chosen["held_out_tracks"]
    how = "validation tracks" if finetune["validation_tracks"] else "tracks, by cross-validation"
    rows, notes = [], [f"Held-out score on {tracks} {how}. Brackets hold 95 % intervals."]
    for key, name in _SCORES.items():
        if key not in after:
            continue
        old, new, change = f"{before[key]:.3f}" if key in before else "", f"{after[key]:.3f}", ""
        if interval := chosen.get("after_intervals", {}).get(key):
            new += " ({:.3f} to {:.3f})".format(*interval)
        if interval := chosen.get("gain_intervals", {}).get(key):
            change = "{:+.3f} ({:+.3f} to {:+.3f})".format(after[key] - before[key], *interval)
            verdict = _verdict(name, interval[0], interval[1], tracks)
            notes.append(verdict[0].upper() + verdict[1:])
        rows.append([name, old, new, change])
    return Table(["", "before", "after", "change"], rows, "\n".join(notes)).trimmed()


def _decoder(decoder: Mapping[str, Any]) -> str:
    if (name := decoder.get("name")) == "peaks":
        return "The decoder is peaks, which takes the network's beats as they come."
    metres = ", ".join(map(str, decoder.get("beats_per_bar") or ()))
    which, bars = f", {name}," if name else "", f"bars of {metres} at " if metres else ""
    takes = f"The decoder{which} takes {bars}{decoder['min_bpm']:g} to {decoder['max_bpm']:g} BPM"
    if "transition_lambda" not in OWN_SETTINGS[name or "dbn"]:
        return f"{takes}."
    return f"{takes}, with transition_lambda {decoder['transition_lambda']:g}."


def choices_summary(chosen: Mapping[str, Any]) -> list[str]:
    """Say in sentences what fine-tuning chose, and if the tracks were too few to score it."""
    lines = []
    if heard := chosen.get("heard_tracks"):
        lines.append(f"The starting model has already heard {heard} tracks, which are not scored.")
    if not chosen["after"]:
        lines.append(
            "There are too few tracks to know the held-out score; "
            "that takes four with beats after their first 5 s."
        )
    if chosen["blend"] < 1:
        lines.append(f"The weights moved {chosen['blend']:.0%} of the way to the trained ones.")
    lines.append(_decoder(chosen["decoder"]))
    return [*lines, _SELF_TRAINING[chosen["self_training"]]] if "self_training" in chosen else lines


def adaptation_summary(finetune: Mapping[str, Any]) -> list[str]:
    """Describe the `finetune` section of a run's metrics for the terminal, if it adapted."""
    if not (chosen := finetune.get("adaptation")):
        return []
    table = held_out_table(finetune)
    return [*([f"\n{table.text()}\n"] if table.rows else []), *choices_summary(chosen)]
