"""Writes a run's `report.html`."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import yaml

from beatssl.common import storage
from beatssl.common.secrets import redacted
from beatssl.evaluation.scoring import PROBE_SCORES, main_score, probe_summary
from beatssl.job import RunFolder
from beatssl.pipeline.outcome import describe
from beatssl.report import plots, study
from beatssl.report.adaptation import choices_summary, held_out_table
from beatssl.report.study_plot import study_figure
from beatssl.report.tables import (
    SCORE_NAMES,
    Table,
    number,
    overlap,
    results_table,
    sweep_rows,
    tracking_summary,
)

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2430; background: #fff }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d8dde4 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; border-bottom: 1px solid #e8ebef }
figure { margin: 1.5rem 0 } figcaption { font-weight: 600 } audio { width: 100% }
img { max-width: 100% } pre { overflow-x: auto }
.note { color: #5a6472; white-space: pre-line } summary { cursor: pointer }
"""


def html_table(table: Table) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in table.header)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in table.rows)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table><tr>{head}</tr>{body}</table><p class="note">{escape(table.note)}</p>'


def _embedded(run: RunFolder, name: str) -> str:
    kind = "audio/mpeg" if name.endswith(".mp3") else "image/jpeg"
    return plots.data_uri(storage.read_bytes(run.path(name)), kind)


def _corpus(corpus: Mapping[str, Any]) -> str:
    counts = {"accepted": corpus["accepted"], "duplicates": corpus["duplicates"]}
    counts |= {f"rejected: {reason}": count for reason, count in corpus["reasons"].items()}
    counts |= {"not reached": corpus["unread"]} if corpus.get("unread") else {}
    note = escape(f"{describe(corpus)}. rejected.csv names each rejected file.")
    return f'<h2>Corpus</h2>{plots.corpus(counts)}<p class="note">{note}</p>'


def _sweep(sweep: Mapping[str, Any], baselines: Mapping[str, Any]) -> Iterator[str]:
    cells = sweep_rows(sweep)
    scored = all(main_score(row) in row for row in cells)
    if sweep["protocol"] == "few-shot" and scored and len({row["shots"] for row in cells}) > 1:
        yield plots.few_shot(cells, baselines)
    keys = ("arm", "shots", "fold", "draw", "settings", "status")
    rows = [
        [
            *(str(t[key] if t[key] is not None else "") for key in keys),
            number(t["val_score"]),
            "yes" * t["selected"],
        ]
        for t in sweep["trials"]
    ]
    table = html_table(Table([*keys, "validation", "selected"], rows).trimmed())
    yield f"<details><summary>All {len(rows)} trials</summary>{table}</details>"


def _study(run: RunFolder, results: Mapping[str, Any]) -> Iterator[str]:
    """Yield a study's section, and keep its figure as a file too."""
    storage.write_bytes(run.path("study.png"), figure := study_figure(results))
    source = plots.data_uri(figure, "image/png")
    yield f'<h2>Study</h2><img alt="F1 against hours of audio and against compute" src="{source}">'
    yield html_table(study.cells_table(results))
    for title, sentences in study.findings(results).items():
        yield f"<h3>{title}</h3><ul>{''.join(f'<li>{escape(s)}</li>' for s in sentences)}</ul>"
    if results["comparisons"]:
        yield f'<p class="note">{study.INTERVALS}</p>'
        table = html_table(study.differences_table(results))
        yield f"<details><summary>The differences on each set</summary>{table}</details>"


def _pretraining(run: RunFolder, pretrain: Mapping[str, Any]) -> Iterator[str]:
    wait = sum(record["data_wait"] for record in pretrain["history"]) / len(pretrain["history"])
    yield (
        f"<h2>Pretraining</h2><p>{pretrain['parameters']:,} parameters, "
        f"{pretrain['steps']} steps in {pretrain['seconds']:.0f} s on {pretrain['workers']} "
        f"worker(s), {wait:.0%} of a step waiting for data. "
        f"The model is that of step {pretrain['best_step']}.</p>"
    )
    labels = {"loss": "training", "val_loss": "validation"}
    if "contrast_loss" in pretrain["history"][0]:
        labels["contrast_loss"] = "its contrastive part"
    yield plots.curves(pretrain["history"], labels | {"chance": "chance"}, "loss")
    if any(map(probe_summary, pretrain["history"])):
        yield plots.curves(pretrain["history"], PROBE_SCORES, "score on the probe's tracks")
    if measures := pretrain.get("measures"):
        source = _embedded(run, pretrain["branches_figure"])
        yield f'<h3>The branches</h3><img alt="each output over its stem" src="{source}">'
        rows = [[name, *map(number, values.values())] for name, values in measures.items()]
        yield html_table(
            Table(["", *measures["model"]], rows, "Means over pretraining's own segments.")
        )


def _finetuning(run: RunFolder, finetune: Mapping[str, Any]) -> Iterator[str]:
    history, chosen = finetune["history"], finetune.get("adaptation")
    yield "<h2>Fine-tuning</h2>"
    if chosen and (table := held_out_table(finetune)).rows:
        yield html_table(table)
    told = (
        choices_summary(chosen)
        if chosen
        else [f"The model is that of step {finetune['best_step']}."]
    )
    yield f"<p>{escape(' '.join(told))}</p>"
    whole = [{"name": "", "last_step": history[-1]["step"]}] if history else []
    yield plots.finetuning(history, finetune.get("parts", whole))
    if any("val_score" in record for record in history):
        yield plots.curves(history, {"val_score": "validation score"}, "score")
    if examples := finetune.get("examples"):
        yield "<h2>Best and worst held-out tracks</h2>"
        yield from _examples(run, examples)


def _examples(run: RunFolder, examples: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    yield '<p class="note">The clicks are the beats found. Thick marks are downbeats.</p>'
    for example in examples:
        ((name, score),) = example["score"].items()
        caption = escape(f"{example['track']} ({example['kind']}): {SCORE_NAMES[name]} {score:.3f}")
        yield (
            f"<figure><figcaption>{caption}</figcaption>"
            f'<img alt="spectrogram and beats" src="{_embedded(run, example["figure"])}">'
            f'<audio controls src="{_embedded(run, example["sound"])}"></audio></figure>'
        )


def _sections(run: RunFolder, metrics: Mapping[str, Any]) -> Iterator[str]:
    if (results := results_table(metrics)).rows:
        yield f"<h2>Results</h2>{html_table(results)}"
    if heard := overlap(metrics):
        names = escape(", ".join(heard))
        yield f"<details><summary>Test tracks used in training</summary><p>{names}</p></details>"
    if sweep := metrics.get("sweep"):
        yield from _sweep(sweep, metrics.get("baselines", {}))
    if "study" in metrics:
        yield from _study(run, metrics["study"])
    if corpus := metrics.get("corpus"):
        yield _corpus(corpus)
    if pretrain := metrics.get("pretrain"):
        yield from _pretraining(run, pretrain)
    if finetune := metrics.get("finetune"):
        yield from _finetuning(run, finetune)
    if track := metrics.get("track"):
        yield f"<h2>Tracking</h2><p>{escape(tracking_summary(track))}</p>"
    if examples := metrics.get("examples"):
        yield "<h2>Best and worst tracks</h2>"
        yield from _examples(run, examples)


def document(folder: str, body: str) -> str:
    """Wrap HTML in a whole page, which takes its title from the run's `folder`."""
    title = escape(f"beatssl: {folder.rpartition('/')[2]}")
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<style>{_STYLE}</style><h1>{title}</h1>{body}\n"
    )


def write_report(run: RunFolder) -> None:
    config = escape(yaml.safe_dump(redacted(run.config()), sort_keys=False))
    body = "".join(_sections(run, run.metrics()))
    body += "<h2>Configuration</h2>"
    body += f"<details><summary>config.yaml</summary><pre>{config}</pre></details>"
    storage.write_text(run.report, document(run.folder, body))
