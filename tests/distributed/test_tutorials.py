"""The tutorials' commands, as they are written, with settings added that shrink each job."""

import json
import re
import shlex
import subprocess

import pytest

from beatssl.synth import write_corpus
from tests.deployment.files import ROOT
from tests.support import TINY

pytestmark = [pytest.mark.ray, pytest.mark.slow]

CLUSTER = "cluster={train_workers: 1, prepare_actors: 1, label_actors: 1, concurrent_trials: 1}"
QUICK = [
    "method={crop_seconds: 4, generated: {songs: 32, seconds: 4}}",
    "method.labelling={at: [0], least_minutes: 0.2}",
    "pretrain={steps: 4, batch_size: 2, validation_examples: 2}",
    CLUSTER,
]
SHORT_FINETUNING = ["finetune={steps: 4, batch_size: 2, crop_seconds: 4}"]


def follow(tutorial, folder, head, shrinking, by_hand=("", "")):
    """Run a tutorial in `folder`. A line that holds a key of `shrinking` gets its settings.

    The test's cluster stands for the one that a tutorial starts. `by_hand` is a command of the
    tutorial, and a line that does what its reader must do before it.
    """
    page = (ROOT / "docs/tutorials" / f"{tutorial}.md").read_text().replace("\\\n", "")
    lines = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    script = [
        " ".join([line, *(shlex.join(more) for key, more in shrinking.items() if key in line)])
        for line in lines
    ]
    command, work = by_hand
    script = [f"{work}\n{line}" if command and command in line else line for line in script]
    done = subprocess.run(
        ["bash", "-ec", "\n".join(script)],
        cwd=folder,
        env=head.env | {"RAY_ADDRESS": head.address},
        capture_output=True,
        text=True,
        timeout=1200,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def metrics(run):
    return json.loads((run / "metrics.json").read_text())


def test_a_tracker_for_your_own_music(head, tmp_path):
    write_corpus(tmp_path / "music", 10, seed=5, seconds=10, labelled=False)
    short = [*SHORT_FINETUNING, "finetune.adapt=true", "cluster.prepare_actors=1"]
    accept = ("finetune", "for f in to_label/song*.txt; do echo '# accepted' >> $f; done")
    said = follow("own-music", tmp_path, head, {"pretrain": QUICK, "finetune": short}, accept)
    assert "Against base, the model finds other beats in" in said
    assert len(list(tmp_path.glob("beats/*.clicks.wav"))) == 10
    tuned = metrics(tmp_path / "runs/tuned")["finetune"]
    assert len(tuned["tracks"]) == 8 and tuned["adaptation"]["self_training"] in ("kept", "dropped")
    assert len(list(tmp_path.glob("tuned_beats/*.beats"))) == 10


@pytest.mark.long
def test_a_papers_few_shot_curve(head, unlabelled, labelled, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/unlabelled").symlink_to(unlabelled)
    (tmp_path / "data/gtzan").symlink_to(labelled)
    shrinking = {
        "--recipe": [*TINY[:4], CLUSTER],
        "beatssl sweep": [*SHORT_FINETUNING, "sweep.draws=1", CLUSTER],
    }
    follow("few-shot", tmp_path, head, shrinking)
    table = metrics(tmp_path / "runs/curve")["sweep"]["table"]
    cells = {(arm, shots) for arm in ("pretrained", "scratch") for shots in (1, 4)}
    assert {(row["arm"], row["shots"]) for row in table} == cells
    assert "flux" in (tmp_path / "runs/curve/report.html").read_text()
