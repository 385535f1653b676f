"""`report.html`."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import yaml

from beatssl import storage
from beatssl.job import RunFolder
from beatssl.report.tables import Table, number, results_table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2430; background: #fff }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d8dde4 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; border-bottom: 1px solid #e8ebef }
img { max-width: 100% } pre { overflow-x: auto }
.note { color: #5a6472 } summary { cursor: pointer }
"""


def _table(table: Table) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in table.header)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in table.rows)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table><tr>{head}</tr>{body}</table><p class="note">{escape(table.note)}</p>'


def _corpus(corpus: Mapping[str, Any]) -> str:
    rows = [["accepted", corpus["accepted"]], ["duplicates", corpus["duplicates"]]]
    rows += [[f"rejected: {reason}", count] for reason, count in corpus["reasons"].items()]
    rows += (
        [["not reached before training ended", corpus["unread"]]] if corpus.get("unread") else []
    )
    note = f"{corpus['hours']:.2f} hours accepted. rejected.csv names each rejected file."
    return _table(Table(["", "files"], [[name, str(count)] for name, count in rows], note))


def _trials(trials: list[dict[str, Any]]) -> str:
    rows = [
        [trial["trial"], trial["status"], number(trial["val_f1"]), "yes" * trial["selected"]]
        for trial in trials
    ]
    table = _table(Table(["trial", "status", "validation F1", "selected"], rows))
    return f"<details><summary>All {len(rows)} trials</summary>{table}</details>"


def _sections(metrics: Mapping[str, Any]) -> Iterator[str]:
    from beatssl.report import plots

    if (results := results_table(metrics)).rows:
        yield f"<h2>Results</h2>{_table(results)}"
    if sweep := metrics.get("sweep"):
        if sweep["protocol"] == "few-shot" and len({row["shots"] for row in sweep["table"]}) > 1:
            yield plots.few_shot(sweep["table"], metrics.get("baselines", {}))
        yield _trials(sweep["trials"])
    if corpus := metrics.get("corpus"):
        yield f"<h2>Corpus</h2>{_corpus(corpus)}"
    if pretrain := metrics.get("pretrain"):
        yield (
            f"<h2>Pretraining</h2><p>{pretrain['parameters']:,} parameters, "
            f"{pretrain['steps']} steps in {pretrain['seconds']:.0f} s "
            f"on {pretrain['workers']} worker(s). "
            f"The model is that of step {pretrain['best_step']}.</p>"
        )
        labels = {"loss": "training", "val_loss": "validation", "chance": "chance"}
        yield plots.curves(pretrain["history"], labels, "loss")
    if finetune := metrics.get("finetune"):
        yield f"<h2>Fine-tuning</h2><p>The model is that of step {finetune['best_step']}.</p>"
        labels = {"loss": "training loss", "val_f1": "validation F1"}
        yield plots.curves(finetune["history"], labels, "loss and F1")


def write_report(run: RunFolder) -> None:
    config = escape(yaml.safe_dump(run.config(), sort_keys=False))
    title = escape(f"beatssl: {run.folder.rpartition('/')[2]}")
    storage.write_text(
        run.report,
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<style>{_STYLE}</style><h1>{title}</h1>{''.join(_sections(run.metrics()))}"
        f"<h2>Configuration</h2><details><summary>config.yaml</summary><pre>{config}</pre></details>\n",
    )
