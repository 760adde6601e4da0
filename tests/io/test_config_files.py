"""TOML settings as people save them, and users' text in what we write."""

import pytest
from support.io_helpers import write

from ctfa_torch import InputError
from ctfa_torch.io.formats.config import read_config
from ctfa_torch.io.formats.text import csv_safe

TOML = '# réglages\nsnr_db = -2.5\nout = "résultat.npz"\n'
KEYS = ("snr_db", "out", "max_speed")


@pytest.mark.parametrize(
    "content",
    [
        *(TOML.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        "# 设置\n".encode("gbk") + TOML.encode(),
        TOML.replace("\n", "\r\n"),
        TOML.replace("snr_db", "  SNR-dB\t"),
        TOML.replace("out", "[output]\nout"),
        TOML.replace('"r', "“r").replace('z"', "z”").replace("-", "−"),
    ],
)
def test_settings_read_the_same_however_they_are_saved(tmp_path, content):
    assert read_config(write(tmp_path / "run.toml", content), KEYS) == {"snr_db": -2.5, "out": "résultat.npz"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("max_sped = 1", "Did you mean max_speed"),
        (TOML.replace("2.5", "2,5"), "line 2.*decimal point"),
        (TOML + "SNR_DB = 1", "snr_db twice"),
        ('out = "结果.npz"'.encode("gbk"), "line 1: the code page"),
        ("out = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_unclear_settings_are_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_config(write(tmp_path / "run.toml", content), KEYS)


def test_text_that_a_spreadsheet_would_run_is_marked():
    for text in "=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\tx":
        assert csv_safe(text) == f"'{text}"
    assert csv_safe("hall-2") == "hall-2"
