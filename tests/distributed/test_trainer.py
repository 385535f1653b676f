"""Our trainer asks of its workers what Ray's `TorchTrainer` does, on GPUs as on CPUs."""

import inspect
import os
from types import SimpleNamespace
from unittest import mock

import pytest
import ray.train
from ray.train._internal import utils
from ray.train.torch import TorchConfig, config

from beatssl.distributed.trainer import _TorchConfig


class OneWorker:
    """Stands for a group of workers, and runs in this process what it is given."""

    def __init__(self, resources):
        self.get_resources_per_worker = lambda: resources

    def __len__(self):
        return 1

    def execute(self, function, *arguments, **options):
        return function(*arguments, **options)

    def execute_single(self, rank, *arguments, **options):
        return self.execute(*arguments, **options)

    execute_async, execute_single_async = execute, execute_single


def calls_to_torch(backend_config, resources, monkeypatch):
    """Start and stop a backend, and give its calls with all their arguments, and its variables."""
    calls = []

    def noting(function):
        def note(*arguments, **options):
            bound = inspect.signature(function).bind(*arguments, **options)
            bound.apply_defaults()
            calls.append((function.__name__, bound.arguments))

        return note

    context = SimpleNamespace(get_world_rank=lambda: 0, get_world_size=lambda: 1)
    with monkeypatch.context() as patch, mock.patch.dict(os.environ):
        steps = "_set_torch_distributed_env_vars", "_setup_torch_process_group", "_shutdown_torch"
        for name in steps:
            patch.setattr(config, name, noting(getattr(config, name)))
        for module in (config, utils):
            patch.setattr(module, "get_address_and_port", lambda: ("127.0.0.1", 1234))
        patch.setattr(ray, "get", lambda values, timeout=None: values)
        patch.setattr(ray.train, "get_context", lambda: context)
        patch.setattr("beatssl.distributed.trainer.collect_less_often", lambda: None)
        backend, group = backend_config.backend_cls(), OneWorker(resources)
        backend.on_start(group, backend_config)
        backend.on_shutdown(group, backend_config)
        return calls, os.environ["MASTER_ADDR"], os.environ["MASTER_PORT"]


@pytest.mark.parametrize(("resources", "backend"), [({"CPU": 1}, "gloo"), ({"GPU": 1}, "nccl")])
def test_the_process_group_is_joined_and_left_as_ray_does_it(resources, backend, monkeypatch):
    ours = calls_to_torch(_TorchConfig(), resources, monkeypatch)
    assert ours == calls_to_torch(TorchConfig(), resources, monkeypatch)
    assert dict(ours[0])["_setup_torch_process_group"]["backend"] == backend


def test_workers_get_their_gpus_as_ray_gives_them():
    ours, rays = _TorchConfig(), TorchConfig()
    assert ours.train_func_context is rays.train_func_context
    assert (
        ours.backend_cls.share_cuda_visible_devices is rays.backend_cls.share_cuda_visible_devices
    )
