"""The files of ray_jobs/, and a way to load its jobs that reaches for no bucket."""

from pathlib import Path

import yaml

from beatssl.job import load_job, make_job
from beatssl.job.recipes import DEFAULT_RECIPE
from beatssl.job.suite import load_job_file
from beatssl.models.model import RhythmModel
from beatssl.models.saved import save_model
from tests.features.encoders import write_configuration

ROOT = Path(__file__).parents[2]
JOBS = ROOT / "ray_jobs"
_NOT_JOBS = ("aws_stack.yaml", "kuberay.yaml", "runtime_env.yaml")
JOB_FILES = sorted(
    str(path.relative_to(JOBS)) for path in JOBS.rglob("*.yaml") if path.name not in _NOT_JOBS
)
FULL_RUNS = [name for name in JOB_FILES if name.startswith(("full_", "papers/"))]
PAPER_TABLES = [name for name in JOB_FILES if name.startswith("papers/")]
PAPER_PRETRAINING = {
    f"{method}-paper": f"full_{method.replace('-', '_')}.yaml"
    for method in ("plp", "sync-pred", "stem-match", "tempo")
}


def read(path):
    return yaml.safe_load(path.read_text())


def jobs_in(name, folder, *settings):
    """A file's job, or one of each of its rows.

    A job that starts from an earlier run's model gets an untrained one of its recipe, and one that
    names a model on the Hugging Face hub gets a local configuration.
    """
    keys = read(JOBS / name)
    settings = (f"out={folder / 'out'}", *settings)
    if "/" in keys.get("from", ""):
        recipe = keys.get("recipe", DEFAULT_RECIPE)
        model = folder / recipe
        if not model.exists():
            spec = make_job({"recipe": recipe, "labelled": "a", "out": "b"}).model_spec()
            save_model(RhythmModel(spec), str(model))
        settings = (f"from={model}", *settings)
    if "wav2vec2" in keys.get("rows", ()):
        local = write_configuration(folder / "wav2vec2")
        settings = (f"rows.wav2vec2.features.model={local}", *settings)
    if "rows" not in keys:
        return [load_job(str(JOBS / name), settings)]
    suite = load_job_file(JOBS / name, settings)
    return [row.jobs[0] for row in suite.rows]


def loaded(name, folder, *settings):
    """The first of `jobs_in`."""
    rows = read(JOBS / name).get("rows")
    return jobs_in(name, folder, *([f"only={first_row(rows)}"] if rows else []), *settings)[0]


def first_row(rows):
    return "/".join(next(iter(axis)) for axis in (rows if isinstance(rows, list) else [rows]))
