"""Runs a function on Ray Train's workers, as `TorchTrainer` does but sooner.

`TorchTrainer`'s controller imports torch before it starts any worker, and then starts an actor to
split datasets, which we split ourselves. Every phase and every restart would pay for both.

The controller imports this module, so it must not import torch.
"""

import contextlib
import os
import signal
import threading
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import ray
import ray.train
from ray.train.backend import Backend, BackendConfig
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from beatssl.common.garbage import collect_less_often
from beatssl.distributed import ray_internals
from beatssl.distributed.placement import label_selector

if TYPE_CHECKING:
    from beatssl.distributed.resources import TrainingPlan

_LEAVE_SECONDS = 30
_ABORT_SECONDS = 5


def _import_torch() -> None:
    collect_less_often()
    import ray.train.torch  # noqa: F401


def _join(address: str, port: int, backend: str) -> None:
    os.environ.update(MASTER_ADDR=address, MASTER_PORT=str(port))
    ray_internals.join_process_group(backend)


class _TorchBackend(Backend):
    share_cuda_visible_devices = True  # NCCL must see the other GPUs of its node

    def on_start(self, worker_group: Any, backend_config: BackendConfig) -> None:
        worker_group.execute(_import_torch)  # first, so that the free port is taken at once
        address, port = worker_group.execute_single(0, ray_internals.free_address)
        has_gpu = worker_group.get_resources_per_worker().get("GPU", 0) > 0
        worker_group.execute(_join, address, port, "nccl" if has_gpu else "gloo")

    def on_shutdown(self, worker_group: Any, backend_config: BackendConfig) -> None:
        leaving = worker_group.execute_async(ray_internals.leave_process_group)
        with contextlib.suppress(ray.exceptions.GetTimeoutError):  # the workers are killed next
            ray.get(leaving, timeout=_LEAVE_SECONDS)


class _TorchConfig(BackendConfig):
    @property
    def backend_cls(self) -> type[Backend]:
        return _TorchBackend

    @property
    def train_func_context(self) -> Any:
        from ray.train.torch import TorchConfig

        return TorchConfig().train_func_context  # makes each worker's GPU its default device


class _Trainer(DataParallelTrainer):
    def _create_default_callbacks(self) -> list[Any]:
        return ray_internals.without_dataset_manager(super()._create_default_callbacks())

    def _register_sigint_handler(self, controller: Any) -> None:
        """Abort on Ctrl-C. Ray's own handler has no time limit, and then exits with success."""

        def abort(*_: object) -> None:
            signal.signal(signal.SIGINT, lambda *_: None)
            with contextlib.suppress(ray.exceptions.RayError):  # the signal may have ended Ray too
                ray.get(controller.abort.remote(), timeout=_ABORT_SECONDS)
            raise KeyboardInterrupt

        signal.signal(signal.SIGINT, abort)


def fit(
    work: Callable[[dict[str, Any]], None],
    config: dict[str, Any],
    plan: "TrainingPlan",
    scratch: str,
) -> None:
    """Run `work(config)` on each of the plan's workers, which form one torch process group."""
    # We have no use for this actor of Ray Train's, which may land on a spot node and keep it up.
    os.environ.setdefault("RAY_TRAIN_ENABLE_PREEMPTION_WATCHER", "0")
    trainer = _Trainer(
        work,
        train_loop_config=config,
        backend_config=_TorchConfig(),
        scaling_config=ray.train.ScalingConfig(
            num_workers=plan.workers,
            use_gpu=plan.use_gpu,
            label_selector=label_selector(plan.avoid) or None,  # type: ignore[call-arg]
            resources_per_worker={
                "CPU": plan.cpus_per_worker,
                **({"GPU": 1} if plan.use_gpu else {}),
            },
        ),
        run_config=ray.train.RunConfig(
            name=f"pretrain-{uuid.uuid4().hex[:8]}",
            storage_path=scratch,
            # Ray Train would start the workers again by itself, on the batches of the first step.
            failure_config=ray.train.FailureConfig(max_preemption_failures=0),  # type: ignore[call-arg]
        ),
    )
    interrupt = signal.getsignal(signal.SIGINT)
    try:
        trainer.fit()
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt)
