"""Keep the caller's torch settings from changing an answer.

The default dtype is left alone, since all threads share it. Every tensor here names its own instead.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial

import torch

# Held while the count of torch threads that new threads take is not the user's.
THREAD_COUNT = threading.Lock()


@contextmanager
def plain_torch() -> Iterator[None]:
    """No default device, autocast, inference mode or reduced matrix products. Also a decorator."""
    with THREAD_COUNT:
        _guard_forks()
        torch.get_num_threads()  # a new thread takes its count now
    with ExitStack() as stack:
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        for kind in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(kind, enabled=False))
        if torch.is_inference_mode_enabled():  # constants that are cached in it could never serve autograd
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
        stack.enter_context(_full_precision())
        yield


@cache
def _guard_forks() -> None:
    """Give a forked child one torch thread, as torch's DataLoader does.

    Our work may start OpenMP's threads. A child lacks them, and would wait for them for ever.
    """
    if hasattr(os, "register_at_fork"):
        release = THREAD_COUNT.release
        os.register_at_fork(before=THREAD_COUNT.acquire, after_in_parent=release, after_in_child=release)
        os.register_at_fork(after_in_child=partial(torch.set_num_threads, 1))


@contextmanager
def _full_precision() -> Iterator[None]:
    """Keep TF32 and bfloat16 out of matrix products, even if the caller has turned them on."""
    try:
        before = torch.get_float32_matmul_precision()
        change = torch.set_float32_matmul_precision
        exact = "highest"
    except RuntimeError:  # the caller used torch's newer switch, and the two must not be mixed
        before = torch.backends.cuda.matmul.fp32_precision
        change = partial(setattr, torch.backends.cuda.matmul, "fp32_precision")
        exact = "ieee"
    if before != exact:
        change(exact)
    try:
        yield
    finally:
        if before != exact:
            change(before)
