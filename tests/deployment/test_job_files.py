import pytest
from ray.runtime_env import RuntimeEnv

from beatssl.sweeps.search import variants
from tests.deployment.files import JOB_FILES, JOBS, PAPER_RUNS, ROOT, loaded, read


@pytest.mark.parametrize("name", JOB_FILES)
def test_every_job_file_loads(name, models):
    job = loaded(name, models)
    assert job.plan and variants(job)


def test_each_full_sweep_starts_from_the_full_run_of_its_recipe():
    jobs = [read(JOBS / name) for name in PAPER_RUNS]
    made = {job["recipe"]: f"{job['out']}/pretrained" for job in jobs if "audio" in job}
    assert {job["recipe"]: job["from"] for job in jobs if "sweep" in job} == made
    assert set(made) == {"plp-paper", "sync-pred-paper", "tempo-paper"}
    assert len({job["out"] for job in jobs}) == len(jobs)


def test_the_runtime_environment_installs_the_checkout_that_it_ships():
    environment = RuntimeEnv(**read(JOBS / "runtime_env.yaml"))
    shipped = "${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}"
    assert environment["pip"]["packages"] == [f"-c {shipped}/constraints.txt", shipped]
    assert (ROOT / environment["working_dir"] / "constraints.txt").is_file()
    # A pattern with no leading slash would also drop a folder of that name inside the package.
    assert all(pattern.startswith("/") for pattern in environment["excludes"])
