import pytest
from ray.dashboard.consts import DEFAULT_JOB_START_TIMEOUT_SECONDS
from ray.runtime_env import RuntimeEnv

from beatssl.job.ignored import ignored_settings
from beatssl.sweeps.search import variants
from beatssl.workflow.context import Context
from tests.deployment.files import (
    JOB_FILES,
    JOBS,
    PAPER_PRETRAINING,
    PAPER_TABLES,
    ROOT,
    jobs_in,
    read,
)


@pytest.mark.parametrize("name", JOB_FILES)
def test_every_job_file_loads_and_ignores_no_setting(name, models):
    for job in jobs_in(name, models):
        assert job.plan and variants(job)
        assert ignored_settings(job, Context(job, None).views) == {}


def test_each_full_sweep_starts_from_the_full_run_of_its_recipe():
    jobs = [read(JOBS / name) for name in (*PAPER_PRETRAINING.values(), *PAPER_TABLES)]
    made = {job["recipe"]: f"{job['out']}/pretrained" for job in jobs if "rows" not in job}
    assert {(job["recipe"], job["from"]) for job in jobs if "from" in job} == set(made.items())
    assert set(made) == {"plp-paper", "sync-pred-paper", "stem-match-paper", "tempo-paper"}
    assert len({job["out"] for job in jobs}) == len(jobs)


def test_the_docs_list_each_papers_job():
    page = (ROOT / "docs/papers.md").read_text()
    assert [name for name in PAPER_TABLES if f"../ray_jobs/{name}" not in page] == []


def test_the_runtime_environment_installs_the_checkout_that_it_ships():
    environment = RuntimeEnv(**read(JOBS / "runtime_env.yaml"))
    shipped = "${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}"
    assert environment["pip"]["packages"] == [f"-c {shipped}/constraints.txt", shipped]
    assert (ROOT / environment["working_dir"] / "constraints.txt").is_file()
    assert environment["config"]["setup_timeout_seconds"] == DEFAULT_JOB_START_TIMEOUT_SECONDS
    # A pattern with no leading slash would also drop a folder of that name inside the package.
    assert all(pattern.startswith("/") for pattern in environment["excludes"])
