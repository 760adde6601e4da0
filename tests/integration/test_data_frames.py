"""Frames of pandas and Polars give what the table that they were read from gives."""

import pytest
from support.io_helpers import TABLE, assert_same_problem, write
from support.tracer_files import FREQUENCY, Site, csv_text

from ctfa_torch import InputError, load

pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
FRAMES = {
    "pandas": pandas.read_csv,
    "pandas, indexed": lambda path: pandas.read_csv(path, index_col="link"),
    "pandas, nullable": lambda path: pandas.read_csv(path, dtype_backend="numpy_nullable"),
    "polars": polars.read_csv,
}


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("text", [TABLE + "cellar,,,,,,\n", csv_text(Site().columns()).replace("nan", "")])
def test_a_frame_reads_as_its_table(tmp_path, frame, text):
    path = write(tmp_path / "p.csv", text)
    assert_same_problem(load(FRAMES[frame](path), frequency=FREQUENCY), load(path, frequency=FREQUENCY))


@pytest.mark.parametrize("make", [pandas.DataFrame, polars.DataFrame])
def test_a_frame_takes_a_map_and_a_gap_spoils_only_its_link(make):
    site = Site()
    columns = site.columns()
    columns["P"] = columns.pop("power_dbm")
    columns["phase_deg"][0] = float("nan")
    with pytest.raises(InputError, match="--map power_dbm=P"):
        load(make(columns))
    problem = load(make(columns), map={"power_dbm": "P"}, frequency=FREQUENCY)
    assert problem.path_response[0].isnan().any()
    site.assert_is(problem[1:], range(1, 6))
