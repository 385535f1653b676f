"""Ray's exceptions reach the user as one line. No cluster starts here."""

import errno
import os

import pytest
import ray
from ray.data.exceptions import ExecutionTimeoutError
from ray.exceptions import ActorDiedError, OutOfMemoryError, RayTaskError, WorkerCrashedError
from ray.tune import TuneError

from beatssl.distributed import cluster
from beatssl.distributed.failures import in_one_line
from beatssl.errors import ClusterError, DataError
from beatssl.job import ClusterConfig

TRACE = 'Traceback (most recent call last):\n  File "worker.py", line 1, in f\nKeyError: 3'


def from_a_task(cause):
    return RayTaskError("f", TRACE, cause).as_instanceof_cause()


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (ExecutionTimeoutError("No progress.\nAdvice"), "ExecutionTimeoutError: No progress"),
        (OutOfMemoryError("The node ran low.\nAdvice"), "OutOfMemoryError: The node ran low"),
        (ActorDiedError(), "ActorDiedError: The actor died unexpectedly"),
        (WorkerCrashedError(), "WorkerCrashedError: The worker died unexpectedly"),
        (TuneError(TRACE), "KeyError: 3"),
        (from_a_task(ValueError("no\nreally")), "ValueError: no"),
    ],
)
def test_the_cause_is_shown_and_the_traceback_logged(error, cause, capsys):
    with pytest.raises(ClusterError) as caught, in_one_line("run/ray.log"):
        raise error
    message = str(caught.value)
    assert message.startswith(f"the job failed on Ray ({cause}") and "\n" not in message
    assert message.endswith("see run/ray.log") and "Traceback" in capsys.readouterr().err


def test_a_plain_exception_from_inside_ray_counts():
    with (
        pytest.raises(ClusterError, match="AssertionError: The @ray.remote"),
        in_one_line("ray.log"),
    ):
        ray.remote(3)


@pytest.mark.parametrize("own", [DataError("a: bad"), OSError(errno.ENOSPC, "No space", "a")])
def test_an_error_that_names_its_file_is_unwrapped(own):
    with pytest.raises(type(own)) as caught, in_one_line("ray.log"):
        raise from_a_task(own)
    assert caught.value is own


def test_an_error_of_the_caller_is_left_alone():
    with pytest.raises(KeyError), in_one_line("ray.log"):
        raise KeyError


@pytest.mark.parametrize(
    "error",
    [Exception("The current node timed out during startup."), RuntimeError("Failed to start GCS.")],
)
def test_a_raylet_or_gcs_that_does_not_start(error, monkeypatch, tmp_path):
    def fail(config):
        raise error

    monkeypatch.delitem(os.environ, "RAY_ADDRESS", raising=False)
    monkeypatch.setattr(cluster, "_start_embedded", fail)
    log = tmp_path / "ray.log"
    with (
        pytest.raises(ClusterError, match=rf"^Ray did not start \(.*{str(error)[:-1]}\); see "),
        cluster.connect(ClusterConfig(), str(log)),
    ):
        pass
    assert "Traceback" in log.read_text()
