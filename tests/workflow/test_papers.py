"""A row of each paper's table, shrunk by overrides, with its trials run in this process."""

import re

import pytest

from beatssl.evaluation.scoring import decode_and_score
from beatssl.job import make_job
from beatssl.job.suite import load_job_file
from beatssl.models.model import RhythmModel
from beatssl.models.saved import save_model
from beatssl.report.suite import suite_table
from beatssl.sweeps.trials import TrialFiles, rate_trials
from beatssl.synth import write_corpus
from beatssl.workflow.context import Context
from beatssl.workflow.suite import run_suite
from tests.deployment.files import JOBS, PAPER_TABLES, first_row, read
from tests.deployment.shrunk import METHODS, SWEEP

pytestmark = pytest.mark.slow

SETS = {"train": 3, "smc": 1, "robbie-williams": 1, "wjd": 1}


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")
    for seed, (name, songs) in enumerate(SETS.items(), 30):
        seconds = 12 if name == "smc" else 8  # continuity needs two downbeats after the first 5 s
        write_corpus(folder / name, songs, seed=seed, seconds=seconds, labelled=True)
    return folder


@pytest.fixture(autouse=True)
def _without_ray(monkeypatch):
    def run_here(context, runner):
        trials, results = rate_trials(context.job, context.splits), {}
        for trial in trials:
            results[trial.name], model = runner.run(trial, decode_and_score, lambda *_: None)
            save_model(model, TrialFiles(context.run.path("trials")).model(trial))
        return trials, results

    monkeypatch.setattr(Context, "cluster", lambda self: None)
    monkeypatch.setattr("beatssl.workflow.stages.sweep._run", run_here)
    monkeypatch.setattr("beatssl.workflow.report_assets.listening_examples", lambda context: [])


@pytest.mark.parametrize("name", PAPER_TABLES)
def test_a_table_shows_the_published_figure_beside_ours(name, sets, tmp_path):
    keys = read(JOBS / name)
    row = next(iter(keys.get("published", [first_row(keys["rows"])])))
    settings = [f"only={row}", f"out={tmp_path / 'out'}", "cluster.use_gpu=null", *SWEEP]
    protocol = keys.get("sweep", {}).get("protocol")
    if shrunk := METHODS.get(keys.get("recipe")):
        values = {"recipe": keys["recipe"], "labelled": "a", "out": "b", "separator": "hpss"}
        save_model(RhythmModel(make_job(values, shrunk).model_spec()), str(tmp_path / "model"))
        # An untrained model stands for pretraining, which test_full_runs.py runs.
        settings += [f"from={tmp_path / 'model'}", "audio=[]", "store=null"]
    if name != "papers/samba_figure3.yaml":
        settings.append(f"labelled={sets / 'train'}")
    if protocol in (None, "cross-dataset"):
        tested = list(SETS)[1:] if "abesser" in name else ["smc"]
        settings.append(f"test=[{', '.join(str(sets / name) for name in tested)}]")
    if name == "papers/thesis_table9.yaml":  # its smallest size has to fit the three songs
        settings[0], row = "only=hainsworth", "hainsworth"
        settings += ["sweep={shots: [2], validation: false}"]

    result = run_suite(load_job_file(JOBS / name, [*settings, "baselines=[]"]))

    assert not result["failed"] and any(line["seeds"] for line in result["lines"])
    page = (tmp_path / "out/report.html").read_text()
    assert (tmp_path / "out" / row / "report.html").is_file()
    for arm, figures in keys.get("published", {}).get(row, {}).items():
        line = next(
            x for x in result["lines"] if x["arm"] == arm and x["seeds"] and x["shots"] != 0
        )
        for score, value in figures.items():
            published = value[line["shots"]] if isinstance(value, dict) else value
            assert line[f"published_{score}"] == published
            assert re.search(f"<td>{line[score]:.3f}[^<]*</td><td>{published:.3f}</td>", page)
    assert keys.get("source", "") in suite_table(result).note
