"""A job's figures as Ray metrics, which Prometheus scrapes with the prefix `ray_`."""

from ray.util.metrics import Counter, Gauge

_COUNTERS = {
    "audio_seconds": ("Audio that has been through the pipeline.", ()),
    "rejected_files": ("Files rejected, by reason.", ("reason",)),
    "trials": ("Trials ended, by status.", ("status",)),
}
_GAUGES = {
    "step": "Optimiser steps taken.",
    "loss": "Mean training loss of the latest steps.",
    "val_loss": "The latest validation loss.",
    "probe_f1": "The latest beat F1 on the probe's tracks.",
    "probe_downbeat_f1": "The latest downbeat F1 on the probe's tracks.",
    "probe_accuracy1": "The latest tempo Accuracy 1 on the probe's tracks.",
    "probe_accuracy2": "The latest tempo Accuracy 2 on the probe's tracks.",
    "data_wait": "The share of the latest steps' time spent waiting for data.",
    "best_score": "The best validation score so far; for beats, F1.",
}


class RayMetrics:
    def __init__(self, run: str) -> None:
        self._run = {"run": run}
        self._counters = {
            name: Counter(f"beatssl_{name}", text, ("run", *tags))
            for name, (text, tags) in _COUNTERS.items()
        }
        self._gauges = {
            name: Gauge(f"beatssl_{name}", text, ("run", "stage")) for name, text in _GAUGES.items()
        }

    def add(self, name: str, amount: float, **tags: str) -> None:
        if amount > 0:
            self._counters[name].inc(amount, self._run | tags)

    def set(self, name: str, value: float, stage: str) -> None:
        if name in self._gauges:
            self._gauges[name].set(value, self._run | {"stage": stage})
