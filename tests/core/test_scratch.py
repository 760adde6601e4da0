import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ctfa_torch.core import scratch
from ctfa_torch.core.scratch import scratch_folder

WRITER = """
import sys
from pathlib import Path
from ctfa_torch.core.scratch import scratch_folder

with scratch_folder(Path(sys.argv[1])) as folder:
    (folder / "half").write_text("half")
    print(folder, flush=True)
    sys.stdin.read()
"""


def test_a_scratch_folder_is_empty_and_goes_even_after_an_error(tmp_path):
    with pytest.raises(KeyboardInterrupt), scratch_folder(tmp_path) as folder:
        assert folder.is_relative_to(tmp_path) and not list(folder.iterdir())
        (folder / "half").touch()
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_live_writer_keeps_its_folder_and_a_killed_one_loses_it(tmp_path):
    command = [sys.executable, "-c", WRITER, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as writer:
        theirs = Path(writer.stdout.readline().strip())
        with scratch_folder(tmp_path) as first, scratch_folder(tmp_path):
            assert first.exists() and (theirs / "half").exists()
        writer.kill()
    assert theirs.exists()
    with scratch_folder(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_another_machines_folder_is_left_for_a_day(tmp_path):
    theirs = tmp_path / ".ctfa-elsewhere-0.part"
    (theirs / "work").mkdir(parents=True)
    scratch.clear_abandoned(tmp_path)
    assert theirs.exists()
    os.utime(theirs, (time.time() - 90_000,) * 2)
    scratch.clear_abandoned(tmp_path)
    assert not theirs.exists()


def test_a_disk_without_locks_serves_and_its_writer_is_left_alone(tmp_path, monkeypatch):
    def no_locks(*_, **__):
        raise NotImplementedError

    with monkeypatch.context() as patched:
        patched.setattr(scratch, "FileLock", no_locks)
        with scratch_folder(tmp_path) as folder:
            patched.undo()
            scratch.clear_abandoned(tmp_path)
            assert folder.exists()
    assert not list(tmp_path.iterdir())
