"""Each full run of a paper in ray_jobs/, shrunk by overrides alone."""

import functools
import json
import subprocess

import numpy as np
import pytest

from beatssl.job import load_job
from beatssl.separation.spleeter.home import Home
from beatssl.synth import write_corpus
from tests.deployment.files import JOBS, PAPER_PRETRAINING, ROOT, first_row, read
from tests.deployment.shrunk import METHODS, PRETRAINING, SWEEP
from tests.support import SONG_SECONDS, TINY, beatssl

pytestmark = [pytest.mark.ray, pytest.mark.slow]

CLUSTER = [
    "cluster={use_gpu: false, gpus_per_trial: 0, cpus_per_worker: 1, feed_actors: 1}",
    "cluster={prepare_actors: 1, separation_actors: 1, concurrent_trials: 1}",
]


def run(head, name, out, *settings, row=""):
    settings = (f"out={out}", f"cluster.address={head.address}", *CLUSTER, *settings)
    done = beatssl("run", JOBS / name, *settings, env=head.env, timeout=900)
    assert done.returncode == 0, done.stderr
    return json.loads((out / row / "metrics.json").read_text())


def spleeter(folder):
    """The real package with random weights, or median filtering where it is not installed."""
    home = Home.find()
    if not home.is_installed():
        return "separator.name=hpss"
    np.save(folder / "mixture.npy", np.random.default_rng(0).normal(0, 0.1, (2, 4410)).astype("f"))
    command = [home.python, "-I", ROOT / "tests/separation/spleeter_reference.py", folder]
    subprocess.run(command, capture_output=True, check=True, timeout=900)
    return f"separator.checkpoint={folder / 'model'}"


@pytest.fixture(scope="module")
def pretrained(head, unlabelled, tmp_path_factory):
    """Runs a recipe's pretraining file, once; gives its folder and its metrics."""

    probe, test = tmp_path_factory.mktemp("probe"), tmp_path_factory.mktemp("test")
    write_corpus(probe, 2, seed=30, seconds=11, labelled=True)
    write_corpus(test, 1, seed=31, seconds=11, labelled=True)

    @functools.cache
    def pretrain(recipe):
        name = PAPER_PRETRAINING[recipe]
        folder, audio, settings = tmp_path_factory.mktemp(recipe), unlabelled, METHODS[recipe]
        if "separator" in read(JOBS / name):
            audio, settings = (
                folder / "music",
                [
                    *settings,
                    spleeter(folder) if recipe == "sync-pred-paper" else "separator.name=hpss",
                ],
            )
            write_corpus(audio, 4, seed=11, seconds=11, labelled=False)
        places = [f"audio={audio}", f"store={folder / 'store'}"]
        if recipe == "sync-pred-paper":  # Spleeter would take minutes over the labelled sets
            places += ["probe=[]", "labelled=[]", "test=[]"]
        else:
            places += [f"probe={probe}", f"labelled={probe}", f"test={test}", SWEEP[0]]
        return folder / "run", run(head, name, folder / "run", *places, *PRETRAINING, *settings)

    return pretrain


@pytest.mark.parametrize(
    "recipe",
    [
        pytest.param(recipe, marks=[pytest.mark.long] * recipe.startswith(("stem", "sync")))
        for recipe in PAPER_PRETRAINING
    ],
)
def test_a_full_pretraining_runs(recipe, pretrained):
    folder, metrics = pretrained(recipe)
    assert metrics["corpus"]["accepted"] >= 4 and metrics["pretrain"]["steps"] == 4
    assert np.isfinite(metrics["pretrain"]["history"][-1]["loss"])
    if recipe != "sync-pred-paper":
        assert any(name.startswith("probe_") for name in metrics["pretrain"]["history"][-1])
        assert len(metrics["evaluate"]["tracks"]) == 1
    elif Home.find().is_installed():
        spec = json.loads((folder / "pretrained/model.json").read_text())["spec"]
        assert spec["separator"]["name"] == "spleeter"


@pytest.mark.parametrize(
    "name",
    [
        "quinton_table1",
        *(
            pytest.param(name, marks=pytest.mark.long)
            for name in ("gagnere_table2", "samba_figure5", "thesis_table10")
        ),
    ],
)
def test_a_table_of_each_paper_runs_from_its_pretraining(name, head, pretrained, tmp_path):
    """tests/workflow/test_papers.py runs every table, without Ray."""
    keys = read(JOBS / (name := f"papers/{name}.yaml"))
    row, protocol = first_row(keys["rows"]), keys["sweep"]["protocol"]
    settings = [f"from={pretrained(keys['recipe'])[0] / 'pretrained'}", f"only={row}"]
    sets = {"labelled": 3} | ({"test": 1} if protocol == "cross-dataset" else {})
    for seed, (key, songs) in enumerate(sets.items(), 20):
        write_corpus(tmp_path / key, songs, seed=seed, seconds=SONG_SECONDS, labelled=True)
        settings.append(f"{key}={tmp_path / key}")
    sweep = run(head, name, tmp_path / "run", *settings, *SWEEP, row=row)["sweep"]
    assert sweep["protocol"] == protocol and not sweep["failed"]
    arms = ["pretrained", "scratch"] if protocol == "few-shot" else ["pretrained"]
    assert [row["arm"] for row in sweep["table"]] == keys["sweep"].get("arms", arms)
    assert ", published" in (tmp_path / "run/report.html").read_text()


def demucs(folder):
    """The real network, small and with random weights."""
    import torch
    import torchaudio

    torch.manual_seed(0)
    sources = ["drums", "bass", "other", "vocals"]
    network = torchaudio.models.HDemucs(sources, channels=4, nfft=1024, depth=5)
    torch.save(network.state_dict(), folder / "demucs.pt")
    return f"separator={{name: demucs, weights: '{folder / 'demucs.pt'}', sample_rate: 16000}}"


@pytest.mark.long
@pytest.mark.parametrize("separator", [spleeter, demucs])
def test_the_laptop_job_goes_from_a_separators_pool_to_a_sweep(separator, head, labelled, tmp_path):
    if separator is spleeter and not Home.find().is_installed():
        pytest.skip("needs `beatssl install-spleeter`")
    write_corpus(tmp_path / "music", 4, seed=11, seconds=SONG_SECONDS, labelled=False)
    settings = [f"audio={tmp_path / 'music'}", f"store={tmp_path / 'store'}", "baselines=[]"]
    settings += [
        f"labelled={labelled}",
        f"separator.name={separator.__name__}",
        separator(tmp_path),
    ]
    settings += [*TINY, *PRETRAINING, *SWEEP, "sweep.arms=[pretrained]"]
    metrics = run(head, "laptop_drums.yaml", tmp_path / "run", *settings)
    (view,) = (tmp_path / "store").glob("pulse-*")
    assert view.name == load_job(tmp_path / "run/config.yaml").view.key
    assert metrics["corpus"]["accepted"] >= 3 and metrics["pretrain"]["steps"] == 4
    assert "separator crashed" not in metrics["corpus"]["reasons"]
    assert [(row["arm"], row["shots"]) for row in metrics["sweep"]["table"]] == [("pretrained", 1)]
