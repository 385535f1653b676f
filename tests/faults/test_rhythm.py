"""Both `rhythm` recipes, shrunk by overrides alone, with a kill while the store is labelled."""

import json

import numpy as np
import pytest

from beatssl import Tracker, load_job, load_model
from beatssl.pretraining.local import pretrain_here
from beatssl.workflow.context import Context
from tests.deployment.files import JOBS
from tests.faults.harm import Running, family, kill, titled
from tests.support import TINY_RHYTHM, beatssl

pytestmark = [pytest.mark.ray, pytest.mark.slow]

# So many versions make labelling last long enough to be killed in.
SHRUNK = [*TINY_RHYTHM, f"method.labelling={{at: [0.5], versions: {[[1, 0]] * 32}}}"]


def label_files(store):
    return {path: path.stat().st_mtime_ns for path in store.glob("*/labels/*/*.npy")}


def assert_ends_as_an_unbroken_run(run):
    job, records = load_job(run / "config.yaml"), []
    pretrain_here(job, Context(job, None).stored(job.view), lambda r, model: records.append(r))
    history = json.loads((run / "metrics.json").read_text())["pretrain"]["history"]
    for key in ("step", "loss", "label_weight"):
        assert [r[key] for r in history] == pytest.approx([r[key] for r in records], rel=0.02)
    return history


def test_the_small_recipe_resumes_after_the_job_is_killed(unlabelled, labelled, tmp_path):
    run = tmp_path / "run"
    command = ["pretrain", unlabelled, "--recipe", "rhythm-small", "--out", run, *SHRUNK]
    command += [f"probe={labelled}", "encoder.dropout=0", "cluster.train_workers=2"]
    with Running(*command) as job:
        job.until(lambda: label_files(run / "store"), "the first labels")
    before = label_files(run / "store")
    assert len(before) < 48
    done = beatssl(*command)
    assert done.returncode == 0, done.stderr
    after = label_files(run / "store")
    assert len(after) == 48 and before.items() <= after.items()
    assert "Probe at step 16: beat F1" in done.stderr and "Probe: beat F1" in done.stdout
    history = assert_ends_as_an_unbroken_run(run)
    assert [record["step"] for record in history if "probe_f1" in record] == [6, 8, 12, 16]

    assert Tracker.load(run).activations(labelled / "song_0000.flac").shape[1] == 2
    tuned = beatssl(
        "finetune", labelled, "--from", run, "--out", tmp_path / "tuned", "finetune.steps=2"
    )
    assert tuned.returncode == 0, tuned.stderr
    heads = [load_model(folder).head.output.weight.detach() for folder in (run, tmp_path / "tuned")]
    np.testing.assert_allclose(*heads, atol=0.01)


def test_the_large_recipe_outlives_its_labelling_actor(unlabelled, tmp_path):
    run, store = tmp_path / "run", tmp_path / "store"
    places = [f"audio={unlabelled}", f"store={store}", f"out={run}"]
    places += ["probe=[]", "test=[]", "baselines=[]"]
    cluster = "cluster={use_gpu: false, train_workers: 1, cpus_per_worker: 1, feed_actors: 1}"
    with Running("run", JOBS / "full_rhythm.yaml", *places, cluster, *SHRUNK) as job:
        job.until(lambda: label_files(store), "the first labels")
        actors = titled(family(job.process), "(Label)")
        kill(actors)
        assert actors and len(label_files(store)) < 48
        assert job.exit_code() == 0, job.stderr
    assert len(label_files(store)) == 48
    assert_ends_as_an_unbroken_run(run)
