"""The files of ray_jobs/, and a way to load its jobs that reaches for no bucket."""

from pathlib import Path

import yaml

from beatssl.job import load_job, make_job
from beatssl.job.loading import DEFAULT_RECIPE
from beatssl.models.model import RhythmModel
from beatssl.models.saved import save_model

ROOT = Path(__file__).parents[2]
JOBS = ROOT / "ray_jobs"
_NOT_JOBS = ("aws_stack.yaml", "kuberay.yaml", "runtime_env.yaml")
JOB_FILES = sorted(path.name for path in JOBS.glob("*.yaml") if path.name not in _NOT_JOBS)
FULL_RUNS = [name for name in JOB_FILES if name.startswith("full_")]
PAPER_RUNS = [name for name in FULL_RUNS if name != "full_rhythm.yaml"]


def read(path):
    return yaml.safe_load(path.read_text())


def loaded(name, folder, *settings):
    """If the job starts from an earlier run's model, it gets an untrained one of its recipe."""
    keys = read(JOBS / name)
    if "/" in keys.get("from", ""):
        recipe = keys.get("recipe", DEFAULT_RECIPE)
        model = folder / recipe
        if not model.exists():
            spec = make_job({"recipe": recipe, "labelled": "a", "out": "b"}).model_spec()
            save_model(RhythmModel(spec), str(model))
        settings = (f"from={model}", *settings)
    return load_job(str(JOBS / name), settings)
