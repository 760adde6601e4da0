"""What a killed writer leaves, and folders that deny writing."""

import os
import signal
import tempfile

import pytest

from ctfa_torch import InputError
from ctfa_torch.io.atomic import atomic_path, check_writable
from ctfa_torch.io.export.folder import atomic_folder


def write_file(target, meanwhile):
    with atomic_path(target) as temporary:
        temporary.write_text("plan")
        meanwhile()


def write_folder(target, meanwhile):
    with atomic_folder(target, "plan") as temporary:
        (temporary / "plan").write_text("plan")
        meanwhile()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="It kills a forked writer")
@pytest.mark.parametrize("write", [write_file, write_folder])
def test_a_rerun_clears_what_a_kill_left_and_spares_a_live_writer(write, tmp_path):
    if (child := os.fork()) == 0:
        try:
            write(tmp_path / "out", lambda: os.kill(os.getpid(), signal.SIGKILL))
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert len([*tmp_path.iterdir()]) == 1
    write(tmp_path / "out", lambda: write(tmp_path / "out", lambda: None))
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("write", [write_file, write_folder, lambda target, _: check_writable(target)])
def test_a_folder_that_denies_writing_is_refused_at_once_on_windows(write, tmp_path, monkeypatch):
    """There `os.access` says yes, and `tempfile` takes each denial for a name that is in use."""
    tries = []

    def deny(path, *_, **__):
        tries.append(path)
        assert len(tries) < 10, "It retries"
        raise PermissionError(13, "Access is denied")

    class Windows:
        name, mkdir, open = "nt", staticmethod(deny), staticmethod(deny)

        def __getattr__(self, name):
            return getattr(os, name)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="Access is denied"):
        patch.setattr(tempfile, "_os", Windows())
        patch.setattr(os, "mkdir", deny)
        write(tmp_path / "out", lambda: deny(tmp_path))
