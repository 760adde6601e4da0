"""A simulated accelerator: real CPU data behind tensors that report another device.

    with simulate() as count:
        solve(problem.to(DEVICE))

It raises where CUDA would for mixed devices, and counts operations and waits for the host. It shows
nothing about a GPU's numerics or speed. Importing it registers a torch back end through private
interfaces, for good: import it only in a process of its own, and before the first `backward()`.
"""

import sys
import weakref
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("sim")
DEVICE = torch.device("sim", 0)
ADDRESSES = set()  # that tensors of the device have given out

aten = torch.ops.aten
# These give the host a value, or a tensor whose shape depends on values, or check a LAPACK status.
WAITING = {
    *(aten._local_scalar_dense, aten.item, aten.is_nonzero, aten.equal, aten.allclose),
    *(
        aten.nonzero,
        aten.masked_select,
        aten._unique2,
        aten.unique_dim,
        aten.unique_consecutive,
        aten.bincount,
    ),
    *(aten._linalg_check_errors, aten._linalg_eigh, aten._linalg_svd, aten.linalg_eig, aten.linalg_lstsq),
}
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
COPYING = {aten.copy_, aten._to_copy}


@dataclass
class Count:
    """Events by the function of the package that caused them."""

    operations: Counter = field(default_factory=Counter)  # kernel launches; views are free
    waits: Counter = field(default_factory=Counter)  # the host needs a result of the device
    uploads: Counter = field(default_factory=Counter)  # copies from pageable memory, which also block
    live_bytes: int = 0
    peak_bytes: int = 0

    def allocate(self, storage):
        self.live_bytes += storage.nbytes()
        self.peak_bytes = max(self.peak_bytes, self.live_bytes)
        weakref.finalize(storage, self._release, storage.nbytes())

    def _release(self, size):
        self.live_bytes -= size


_count = Count()


@contextmanager
def simulate():
    """Make `DEVICE` usable, and yield a fresh `Count`."""
    global _count
    _count = Count()
    with _Operations(), _Constructors():
        yield _count


class Simulated(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, inner):
        layout = {"strides": inner.stride(), "storage_offset": inner.storage_offset()}
        self = torch.Tensor._make_wrapper_subclass(
            cls, inner.shape, dtype=inner.dtype, device=DEVICE, **layout
        )
        if inner.is_conj() or inner.is_neg():
            torch._C._set_conj(self, inner.is_conj())
            torch._C._set_neg(self, inner.is_neg())
        self.inner = inner
        return self

    def __repr__(self):
        return f"Simulated({self.inner})"

    def data_ptr(self):
        ADDRESSES.add(address := self.inner.data_ptr())
        return address

    def numpy(self, force=False):
        return self.detach().cpu().numpy(force=True) if force else super().numpy()

    def tolist(self):
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return _run(function, args, kwargs or {})


class _Operations(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        return _run(function, args, kwargs or {})


class _Constructors(torch.overrides.TorchFunctionMode):
    """`torch.tensor(data, device=...)` goes round dispatch modes, so build on the CPU and copy."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        builds = function in (torch.tensor, torch.as_tensor) and not isinstance(args[0], torch.Tensor)
        if builds and _is_simulated(kwargs.get("device")):
            return function(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        return function(*args, **kwargs)


def _run(function, args, kwargs):
    tensors = []
    for value in (*args, *kwargs.values()):
        tensors += [
            x for x in (value if type(value) in (list, tuple) else [value]) if isinstance(x, torch.Tensor)
        ]
    reads_device = any(isinstance(tensor, Simulated) for tensor in tensors)
    writes_device = reads_device if kwargs.get("device") is None else _is_simulated(kwargs["device"])
    if not (reads_device or writes_device):
        return function(*args, **kwargs)
    if reads_device:
        _check_devices(function, args, tensors)
    if writes_device and kwargs.get("generator") is not None:
        raise RuntimeError(f"{function}: a CPU generator cannot fill a tensor on the device")
    _note(function, args, writes_device)

    originals = {id(_inner(tensor)): tensor for tensor in tensors}
    args = [_each(_inner, value) for value in args]
    kwargs = {name: _each(_inner, value) for name, value in kwargs.items()}
    if kwargs.get("device") is not None:
        kwargs["device"] = torch.device("cpu")
    keys, allow = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
    with allow(keys.Conjugate, False), allow(keys.Negative, False):
        result = function(*args, **kwargs)

    def wrap(value):
        if not isinstance(value, torch.Tensor):
            return value
        if function._schema.is_mutable and id(value) in originals:
            return originals[id(value)]
        if writes_device and not function.is_view and function is not aten._unsafe_view.default:
            _count.allocate(value.untyped_storage())
        return Simulated(value) if writes_device else value

    return _each(wrap, result)


def _each(change, value):
    """Operators nest tensors one level deep at most, and this is far quicker than torch's tree_map."""
    return type(value)(map(change, value)) if type(value) in (list, tuple) else change(value)


def _check_devices(function, args, tensors):
    if function.overloadpacket in COPYING:
        return
    if function.overloadpacket in INDEXING:  # indices may be on the CPU, but nothing else
        if not isinstance(args[0], Simulated):
            raise RuntimeError(f"{function}: a CPU tensor is indexed with a tensor on the device")
        tensors = [value for value in args[2:] if isinstance(value, torch.Tensor)]
    if any(not isinstance(tensor, Simulated) and tensor.ndim for tensor in tensors):
        raise RuntimeError(f"{function}: mixed CPU and device tensors")


def _note(function, args, writes_device):
    kind = function.overloadpacket
    if function.is_view or kind is aten._unsafe_view or "empty" in kind.__name__:
        return
    waits, uploads = kind in WAITING or function is aten.repeat_interleave.Tensor, False
    if kind in INDEXING:
        indices = [index for index in args[1] if index is not None]
        waits = any(index.dtype == torch.bool for index in indices)
        uploads = any(not isinstance(index, Simulated) for index in indices)
    elif kind in COPYING:
        source = args[1] if kind is aten.copy_ else args[0]
        target_on_device = isinstance(args[0], Simulated) if kind is aten.copy_ else writes_device
        waits = isinstance(source, Simulated) and not target_on_device
        uploads = target_on_device and not isinstance(source, Simulated) and source.ndim > 0
    place = _place()
    _count.operations[place] += 1
    if waits:
        _count.waits[place] += 1
    if uploads:
        _count.uploads[place] += 1


def _place():
    """The innermost function of the package on the stack."""
    frame = sys._getframe()
    while frame and not frame.f_globals.get("__name__", "").startswith("ctfa_torch."):
        frame = frame.f_back
    if frame is None:
        return "elsewhere"
    return f"{frame.f_globals['__name__'].removeprefix('ctfa_torch.')}.{frame.f_code.co_name}"


def _is_simulated(device):
    return device is not None and torch.device(device).type == DEVICE.type


def _inner(value):
    return value.inner if isinstance(value, Simulated) else value


# Tensors that C++ builds, as for `new_tensor` and `x[[0, 1]]`, need kernels of their own.
def _empty_strided(size, stride, dtype=None, **_):
    return Simulated(torch.empty_strided(size, stride, dtype=dtype, device="cpu"))


def _copy_from(source, target, non_blocking=False):
    if not isinstance(source, Simulated) and source.ndim:
        _count.uploads[_place()] += 1
    _inner(target).copy_(_inner(source))
    return target


_library = torch.library.Library("aten", "IMPL")
_library.impl("empty_strided", _empty_strided, "PrivateUse1")
_library.impl("_copy_from", _copy_from, "PrivateUse1")
