"""The loop of labelling, fine-tuning and scoring, in any order, against a fresh start each time.

For a long run: LOOP_HISTORIES=100 pytest tests/workflow/test_the_loop.py
"""

import io
import itertools
import json
import os
import shutil
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from beatssl.cli import main
from beatssl.models.saved import load_model
from beatssl.pipeline.digest import digest_file
from beatssl.synth import write_corpus
from beatssl.workflow.context import Context
from tests.support import TINY, prepare_without_ray, tiny_job

SONGS = 8
HISTORIES = int(os.environ.get("LOOP_HISTORIES", "3"))
ANY = st.integers(0, SONGS - 1)
MARKS = st.sampled_from(["train", "val", "test"])


class Stopped(BaseException):
    pass


def beatssl(*arguments):
    """A command's exit code and output. A failure must be a refusal, and not a crash."""
    out, errors = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(errors), pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    assert "unexpected" not in errors.getvalue(), errors.getvalue()
    return stopped.value.code, out.getvalue()


def shifted(beats):
    rows = [line.split() for line in beats.read_text().splitlines()] or [["1", "1"]]
    return "".join("\t".join([f"{float(t) * 0.98:.3f}", *rest]) + "\n" for t, *rest in rows)


class Loop(RuleBasedStateMachine):
    """A user with one labelled folder, one folder of results, one store and one run."""

    def __init__(self, songs, start, home):
        super().__init__()
        self.start, self.home, self.set = start, home, home / "set"
        self.spare = sorted(songs.glob("*.flac"))
        self.marks, self.own, self.numbers = {}, {}, itertools.count()
        self.set.mkdir()

    def write(self, path, data):
        path.write_bytes(data)
        self.own[path] = data

    def save_marks(self):
        lines = "".join(f"{name}\t{mark}\n" for name, mark in self.marks.items())
        self.write(self.set / "single.split", lines.encode())

    def pick(self, number):
        return sorted(self.marks)[number % len(self.marks)]

    def files_of(self, name):
        return [self.set / f"{name}.flac", self.set / f"{name}.beats"]

    def tested(self):
        names = (name for name, mark in self.marks.items() if mark == "test")
        return {digest_file(str(self.set / f"{name}.flac"))[0] for name in names}

    def afresh(self, *, without_tests=False):
        """A copy of the set in a new folder."""
        (copy := self.home / f"fresh-{next(self.numbers)}" / "set").mkdir(parents=True)
        kept = {n: mark for n, mark in self.marks.items() if mark != "test" or not without_tests}
        for path in (path for name in kept for path in self.files_of(name)):
            shutil.copy(path, copy)
        (copy / "single.split").write_text("".join(f"{n}\t{mark}\n" for n, mark in kept.items()))
        return copy

    def tune(self, labels, out):
        quick = "finetune={steps: 3, validate_every: 1, batch_size: 4, crop_seconds: 5}"
        return beatssl("finetune", labels, "--from", self.start, "--out", out, quick)[0]

    @initialize()
    def begin(self):
        for mark in ("train", "train", "val", "test"):
            self.add(mark)
        self.finetune()

    @precondition(lambda self: self.spare)
    @rule(mark=MARKS)
    def add(self, mark):
        song, name = self.spare.pop(), f"track-{next(self.numbers)}"
        for path in self.files_of(name):
            self.write(path, song.with_suffix(path.suffix).read_bytes())
        self.marks[name] = mark
        self.save_marks()

    @rule(which=ANY)
    def correct(self, which):
        beats = self.set / f"{self.pick(which)}.beats"
        self.write(beats, shifted(beats).encode())

    @rule(which=ANY, mark=MARKS)
    def mark(self, which, mark):
        self.marks[self.pick(which)] = mark
        self.save_marks()

    @rule(which=ANY, other=ANY)
    def rename(self, which, other):
        """Give a track a new name, or swap the names of two."""
        first, second, free = self.pick(which), self.pick(other), f"track-{next(self.numbers)}"
        for old, new in [(first, free)] + [(second, first), (free, second)] * (first != second):
            for source, target in zip(self.files_of(old), self.files_of(new), strict=True):
                self.own[source.rename(target)] = self.own.pop(source)
            self.marks[new] = self.marks.pop(old)
        self.save_marks()

    @precondition(lambda self: any(self.home.glob("results/*.beats")))
    @rule(which=ANY)
    def correct_a_result(self, which):
        results = sorted(self.home.glob("results/*.beats"))
        result = results[which % len(results)]
        self.write(result, shifted(result).encode())

    @rule(skipping=st.booleans(), over_labels=st.booleans())
    def track(self, skipping, over_labels):
        options = ["--model", self.start, "--workers", 1, *["--skip-existing"] * skipping]
        out = self.set if over_labels else self.home / "results"
        if beatssl("track", self.set, "--out", out, *options)[0] or over_labels:
            return
        copy = self.afresh()
        assert not beatssl("track", copy, "--out", copy / "results", *options)[0]
        for fresh in copy.glob("results/*.beats"):
            if (result := out / fresh.name) not in self.own:
                assert result.read_text() == fresh.read_text()

    @rule()
    def prepare(self):
        def segments(audio, store):
            if beatssl("prepare", audio, "--out", store, *TINY)[0]:
                return None
            job = tiny_job("pretrain.validation_share=0", store=store, out=self.home / "unused")
            usable = Context(job, None).usable(job.view)
            return {(o.digest, o.file.name, o.file.held_out, o.segments) for o in usable}

        if (held := segments(self.set, self.home / "store")) is not None:
            copy = self.afresh()
            assert held == segments(copy, copy.with_name("store"))
            assert self.tested().isdisjoint(digest for digest, *_ in held)

    @rule()
    def finetune(self):
        run, copy = self.home / "run", self.afresh(without_tests=True)
        refused = self.tune(self.set, run)
        assert bool(refused) == ("train" not in self.marks.values())
        if refused:
            return
        fresh = copy.with_name("run")
        assert not self.tune(copy, fresh)
        weights = "model/model.safetensors"
        assert (run / weights).read_bytes() == (fresh / weights).read_bytes()
        assert self.tested().isdisjoint(load_model(run).heard)
        rows = json.loads((run / "metrics.json").read_text())["evaluate"]["tracks"]
        scores = {row["track"]: row["f1"] for row in rows}
        wanted = self.scores(self.set, fresh, "test") if self.tested() else {}
        assert scores == pytest.approx({name: row["f1"] for name, row in wanted.items()})

    @rule()
    def stop_finetuning(self):
        def stop(monitor, stage, record):
            if record["step"] == 2:
                raise Stopped

        with pytest.MonkeyPatch.context() as patch, suppress(Stopped):
            patch.setattr("beatssl.common.monitor.Monitor.record", stop)
            self.tune(self.set, self.home / "run")

    def scores(self, labels, model, split):
        code, text = beatssl("evaluate", labels, "--model", model, "--split", split, "--json")
        rows = [] if code else json.loads(text)["tracks"]
        return {row["track"]: row | {"audio": None} for row in rows}

    @precondition(lambda self: (self.home / "run/model/model.json").exists())
    @rule()
    def evaluate(self):
        rows = self.scores(self.set, run := self.home / "run", "all")
        assert rows == self.scores(self.afresh(), run, "all") and rows.keys() == self.marks.keys()
        heard = load_model(run).heard
        for name, row in rows.items():
            was_heard = digest_file(str(self.set / f"{name}.flac"))[0] in heard
            assert (row.get("apart") == "heard") == was_heard

    @invariant()
    def the_users_files_are_as_they_wrote_them(self):
        assert all(path.read_bytes() == data for path, data in self.own.items())

    def teardown(self):
        shutil.rmtree(self.home)


@pytest.mark.slow
@pytest.mark.timeout(200 * HISTORIES)
def test_nothing_is_lost_stale_or_leaked(tuned_run, tmp_path_factory, monkeypatch):
    songs = tmp_path_factory.mktemp("songs")
    write_corpus(str(songs), SONGS, seed=13, seconds=8, labelled=True)
    prepare_without_ray(monkeypatch)
    monkeypatch.setattr("beatssl.cli.workers.collect_garbage_rarely", lambda: None)
    monkeypatch.setattr("beatssl.report.page.write_report", lambda run: None)
    monkeypatch.setattr("beatssl.workflow.report_assets.listening_examples", lambda context: [])
    seeded = settings(
        max_examples=HISTORIES,
        stateful_step_count=25,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(
        lambda: Loop(songs, tuned_run, Path(tmp_path_factory.mktemp("loop"))), settings=seeded
    )
