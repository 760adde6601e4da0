"""Run a function on example tensors, and add each of torch's operations to a graph as it happens."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from .graph import VARYING_SIZE, Untraceable
from .operations import RULES, Call, each
from .shadow import Shadow

_BRANCH = "it turns a tensor into a Python number, as `if` and `.item()` do; use torch.where"
_REFUSED = {
    **dict.fromkeys(("_local_scalar_dense", "is_nonzero", "equal", "allclose"), _BRANCH),
    **dict.fromkeys(("nonzero", "masked_select", "_unique2", "unique_consecutive"), VARYING_SIZE),
}
_LEAVING_TORCH = "numpy", "tolist", "__array__"


@contextmanager
def recording(shadow: Shadow) -> Iterator[None]:
    with torch.enable_grad(), _Guard(shadow), _Recorder(shadow):
        yield


class _Guard(TorchFunctionMode):
    """Catches the ways out of torch that read a tensor's memory directly."""

    def __init__(self, shadow: Shadow) -> None:
        super().__init__()
        self.shadow = shadow

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if getattr(function, "__name__", "") in _LEAVING_TORCH and self.shadow.is_traced(args[0]):
            raise Untraceable("it turns a tensor into an array or a list; use torch operations on the tensor")
        if function is torch.nn.functional.one_hot:
            function = _one_hot
        return function(*args, **kwargs or {})


def _one_hot(tensor: Tensor, num_classes: int = -1) -> Tensor:
    """torch's own reads the values, to check them."""
    count = int(tensor.max()) + 1 if num_classes < 0 else num_classes
    return (tensor[..., None] == torch.arange(count)).long()


class _Recorder(TorchDispatchMode):
    def __init__(self, shadow: Shadow) -> None:
        super().__init__()
        self.shadow = shadow

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch would first import its compiler, which takes seconds

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        # In here torch would ignore the mark of a conjugated or a negated view, and compute wrong examples.
        heed, keys = torch._C._SetExcludeDispatchKeyGuard, torch._C.DispatchKey
        with heed(keys.Conjugate, False), heed(keys.Negative, False):
            return self._record(operation, *_on_cpu(args, kwargs or {}))

    def _record(self, operation: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        name, shadow = operation._opname, self.shadow
        traced = any(map(shadow.is_traced, tree_leaves((args, kwargs))))
        if torch.Tag.inplace_view in operation.tags or name.endswith("_like") or name.startswith("new_"):
            return operation(*args, **kwargs)
        for tensor in (written := _written(operation, args, kwargs)):
            shadow.before_change(tensor, traced)
        if not traced or (operation.is_view and name != "detach") or name == "_unsafe_view":
            return operation(*args, **kwargs)
        if name in _REFUSED:
            raise Untraceable(_REFUSED[name])
        name = name.removesuffix("_") if written else name
        if operation.namespace != "aten" or name not in RULES:
            return self._decomposed(operation, args, kwargs)

        result = args[0].clone() if name == "detach" else operation(*args, **kwargs)
        outputs = {argument.name for argument in operation._schema.arguments if argument.is_out}
        keywords = {key: value for key, value in kwargs.items() if key not in outputs}
        found = RULES[name](Call(shadow, operation, result), *args, **keywords)
        pairs = zip(result, found, strict=False) if isinstance(result, tuple | list) else [(result, found)]
        if written and not torch.is_grad_enabled():
            # Autograd does not see such a change, so the tensor keeps the gradient of what it held.
            with torch.enable_grad():
                old = shadow.read(written[0])
            found = each(lambda old, new: (old - old.detach()) + new, old, np.asarray(found, object))
            pairs = [(result, found)]
        for tensor, scalars in pairs:
            shadow.write(tensor, scalars)
        return result

    def _decomposed(self, operation: Any, args: Any, kwargs: Any) -> Any:
        """torch can write many rarer operations as common ones. Loading that takes about a second."""
        reason = f"the kernel has no counterpart of {operation._opname}"
        try:
            with self:
                found = operation.decompose(*args, **kwargs)
            if found is NotImplemented:
                from torch._decomp import core_aten_decompositions

                decomposition = core_aten_decompositions()[operation]
                with self:
                    found = decomposition(*args, **kwargs)
        except (Untraceable, KeyError) as error:
            raise Untraceable(reason) from error
        return found


def _written(operation: Any, args: Any, kwargs: Any) -> list[Tensor]:
    """The tensors that an operation changes in place."""
    schema = operation._schema.arguments
    given = dict(zip((each.name for each in schema), args, strict=False)) | kwargs
    return tree_leaves([given[each.name] for each in schema if each.alias_info and each.alias_info.is_write])


def _on_cpu(args: Any, kwargs: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A function for a GPU may hold its constants there, while its examples are on the CPU."""
    args, kwargs = tree_map_only(
        Tensor, lambda tensor: tensor if tensor.is_cpu else tensor.cpu(), (args, kwargs)
    )
    return args, kwargs | ({"device": torch.device("cpu")} if kwargs.get("device") else {})
