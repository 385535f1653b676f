"""`beatssl runs`: a table of experiments."""

import datetime
import json
import os
from typing import Annotated, Any

from typer import Argument, Option

_SCORES = {
    "val loss": ("pretrain/best_val_loss",),
    "probe F1": ("probe/f1",),
    "validation": ("finetune/best_val_score", "sweep/mean_val_score"),
    "test F1": ("test/f1", "sweep/mean_f1"),
    "downbeat F1": ("test/downbeat_f1", "sweep/mean_downbeat_f1"),
    "tempo": ("test/accuracy1", "sweep/mean_accuracy1"),
}
_SETTINGS_SHOWN = 6


def _cells(row: dict[str, Any]) -> list[str]:
    scores = [[row["scores"][k] for k in keys if k in row["scores"]] for keys in _SCORES.values()]
    settings = [
        f"{key}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for key, value in row["settings"].items()
    ]
    if more := settings[_SETTINGS_SHOWN:]:
        settings[_SETTINGS_SHOWN:] = [f"and {len(more)} more"]
    cells = [
        *(row[key] or "" for key in ("run", "state", "recipe", "from")),
        (row["began"] or "")[:16].replace("T", " "),
        str(datetime.timedelta(seconds=round(row["seconds"]))) if row["seconds"] else "",
        *(f"{found[0]:.3f}" if found else "" for found in scores),
        " ".join(settings),
    ]
    return [cell.replace(os.path.join(os.getcwd(), ""), "") for cell in cells]


def runs(
    folders: Annotated[
        list[str], Argument(metavar="FOLDER...", help="Runs, or folders with runs at any depth.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print every score and setting.")] = False,
) -> None:
    """List runs with their states, scores, times and the settings in which they differ."""
    from beatssl.common.garbage import collecting_less_often
    from beatssl.common.progress import say
    from beatssl.logbook.listing import list_runs
    from beatssl.report.tables import Table

    with collecting_less_often():
        rows = list_runs(folders)
    if as_json:
        print(json.dumps(rows, indent=2, default=str))
    elif rows:
        header = ["run", "state", "recipe", "from", "began (UTC)", "time", *_SCORES, "settings"]
        print(Table(header, list(map(_cells, rows))).trimmed().text())
        for row in (row for row in rows if row["error"]):
            say(f"{row['run']}: {row['error']}")
    else:
        say("There is no run in these folders.")
