"""A run's settings, scores and trials as flat names and values."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from beatssl.common.secrets import redacted

_SCORE = re.compile(r"(downbeat_)?(f1|[ca]ml[ct])|accuracy[12]|val_score")


def _brief(entry: Any) -> Any:
    """Shorten an entry of a list, such as a corpus, to the keys that are set."""
    if not isinstance(entry, dict):
        return entry
    given = {key: value for key, value in entry.items() if value not in (None, "auto")}
    return given["path"] if list(given) == ["path"] else given


def flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Give nested settings by their dotted keys, without any secrets.

    >>> flat({"pretrain": {"steps": 1}, "audio": [{"path": "s3://me:pw@music", "split": None}]})
    {'pretrain.steps': 1, 'audio': ['s3://music']}
    """
    values: dict[str, Any] = {}
    for key, value in (settings if prefix else redacted(dict(settings))).items():
        if isinstance(value, dict):
            values |= flat(value, f"{prefix}{key}.")
        else:
            values[f"{prefix}{key}"] = (
                list(map(_brief, value)) if isinstance(value, list) else value
            )
    return values


def _scores(prefix: str, row: Mapping[str, Any]) -> dict[str, float]:
    numbers = {name: value for name, value in row.items() if isinstance(value, int | float)}
    return {prefix + name: value for name, value in numbers.items() if _SCORE.fullmatch(name)}


def scores_of(metrics: Mapping[str, Any]) -> dict[str, float]:
    """Give a run's final scores. A sweep's are the means of its first arm, at its most tracks."""
    pretrain, scores = metrics.get("pretrain", {}), {}
    if pretrain.get("val_loss") is not None:
        scores["pretrain/best_val_loss"] = pretrain["val_loss"]
    last = (pretrain.get("history") or [{}])[-1]
    probed = {name[6:]: value for name, value in last.items() if name.startswith("probe_")}
    scores |= _scores("probe/", probed)
    if (validation := metrics.get("finetune", {}).get("val_score")) is not None:
        scores["finetune/best_val_score"] = validation
    if table := metrics.get("sweep", {}).get("table"):
        row = max(table, key=lambda row: (row["arm"] == "pretrained", row["shots"] or 0))
        scores |= _scores("sweep/mean_", row)
    scores |= _scores("test/", metrics.get("evaluate", {}).get("mean", {}))
    for name, row in metrics.get("baselines", {}).items():
        scores |= _scores(f"baseline/{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')}/", row)
    return scores


def curves_of(metrics: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield the stage and the record of each point that the finished stages have kept."""
    for stage in ("pretrain", "finetune"):
        yield from ((stage, record) for record in metrics.get(stage, {}).get("history", []))


def trials_of(metrics: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any], dict[str, float]]]:
    """Yield the name, the settings and the scores of each trial of a sweep or a study."""
    for stage in ("sweep", "study"):
        for row in metrics.get(stage, {}).get("trials", []):
            facts = {k: v for k, v in row.items() if not _SCORE.match(k) and v is not None}
            yield str(facts.pop("trial")), flat(facts), _scores("", row)
