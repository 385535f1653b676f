"""torch's `meta` device in the place of a GPU. It has shapes and no values, so it costs little."""

import contextlib
import sys
import traceback

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

META = torch.device("meta")
aten = torch.ops.aten
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
_FROM_DATA = (torch.tensor, torch.as_tensor, torch.asarray, Tensor.new_tensor)
# These check an argument or a result on the host, and torch has no tag for that.
_CHECKING = (aten._linalg_check_errors, aten.histc, aten.is_nonzero)


class MixedDevicesError(Exception):
    pass


class Watch(TorchDispatchMode):
    """Lists in `syncs` where the host would wait for a GPU, and refuses mixed devices.

    Every value that is read from the device is 1.
    """

    def __init__(self):
        super().__init__()
        self.syncs, self.pinned = [], {}

    def note(self, what):
        ours = [frame for frame in traceback.extract_stack() if "/beatssl/" in frame.filename]
        self.syncs.append(f"{what} in {ours[-1].name}" if ours else what)

    def pin(self, tensor):
        self.pinned[tensor.untyped_storage().data_ptr()] = tensor
        return tensor

    def _copy(self, source, device, non_blocking):
        if source.is_meta and device != META:
            self.note("read")
        elif not source.is_meta and device == META:
            if not non_blocking:
                self.note("blocking copy")
            elif source.untyped_storage().data_ptr() not in self.pinned:
                self.note("pageable copy")

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, op = kwargs or {}, func.overloadpacket
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor)]
        if op is aten._to_copy:
            device = kwargs.get("device") or args[0].device
            self._copy(args[0], device, kwargs.get("non_blocking"))
            if args[0].is_meta and device != META:
                return torch.ones(args[0].shape, dtype=kwargs.get("dtype") or args[0].dtype)
        elif op is aten.copy_:
            self._copy(args[1], args[0].device, any(args[2:]))
            if args[1].is_meta and not args[0].is_meta:
                return args[0].fill_(1)
        elif any(tensor.is_meta for tensor in tensors):
            # Like a GPU, it takes a CPU tensor with no dimensions as a number.
            if any(not tensor.is_meta and tensor.ndim for tensor in tensors):
                raise MixedDevicesError(str(func))
            if self._needs_values(func, args, kwargs):
                self.note("read" if op is aten._local_scalar_dense else f"{op.__name__}")
                return _as_if_ones(func, args, kwargs)
        if op in (aten._amp_foreach_non_finite_check_and_unscale_, aten._amp_update_scale_):
            return args[0] if func._schema.returns else None  # in place, and with no meta kernel
        return func(*args, **kwargs)

    @staticmethod
    def _needs_values(func, args, kwargs):
        if func.overloadpacket in _INDEXING:
            return any(index is not None and index.dtype == torch.bool for index in args[1])
        tags = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
        return func.overloadpacket in _CHECKING or bool(tags & set(func.tags))


def _as_if_ones(func, args, kwargs):
    def ones(tensor):
        return torch.ones(tensor.shape, dtype=tensor.dtype)

    map_tensors = torch.utils._pytree.tree_map_only
    args, kwargs = map_tensors(Tensor, ones, (args, kwargs))
    return map_tensors(Tensor, lambda tensor: tensor.to(META), func(*args, **kwargs))


class _FromHostData(TorchFunctionMode):
    """A list or an array becomes a device's tensor by a copy that no dispatch mode sees."""

    def __init__(self, watch):
        super().__init__()
        self.watch = watch

    def __torch_function__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if func in _FROM_DATA:
            copied = result.is_meta and not isinstance(args[-1], Tensor)
        elif func in (Tensor.__getitem__, Tensor.__setitem__) and args[0].is_meta:
            indices = args[1] if isinstance(args[1], tuple) else (args[1],)
            copied = any(isinstance(index, list | np.ndarray) for index in indices)
        else:
            copied = False
        if copied:
            self.watch.note("blocking copy")
        return result


def pretend_gpu(monkeypatch):
    """Let torch and the loop treat `meta` as they do a GPU. Returns a context that watches it."""
    watch, autocast = Watch(), torch.autocast
    monkeypatch.setattr("beatssl.training.transfer.is_asynchronous", lambda device: True)
    monkeypatch.setattr(Tensor, "pin_memory", lambda tensor: watch.pin(tensor))
    monkeypatch.setattr(torch, "autocast", lambda _, *args, **kw: autocast("cpu", *args, **kw))
    checks = sys.modules["torch.optim.optimizer"]
    monkeypatch.setattr(checks, "_get_fused_kernels_supported_devices", lambda: ["meta", "cpu"])

    @contextlib.contextmanager
    def watching():
        watch.syncs = []
        with _FromHostData(watch), watch:
            yield watch.syncs

    return watching
