"""The table of readers. A new format is a file in tracers/ and a line here."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ..model.errors import InputError
from . import variables
from .formats import archive, foreign, workbook
from .formats.text import listed
from .home import expand_home
from .limits import unreadable
from .options import ReadOptions
from .tables.sources import is_frame
from .tracers import cdl, deepmimo, deepmimo_v3, insite, qd, sionna, winprop
from .tracers.channels import Channels
from .tracers.path_table import read as path_table


class Reader(NamedTuple):
    accepts: Callable[[Any], bool]
    read: Callable[[Any, ReadOptions], Channels]
    has_names: bool = False  # of columns or variables, which --map can change


def read_channels(source: Any, options: ReadOptions) -> Channels:
    """The chosen links of a path or an object, by the first reader that accepts it."""
    if not isinstance(source, str | os.PathLike):
        return _by_first(_OBJECTS, source, options)
    try:
        return _read_path(expand_home(source), options, _PATHS)
    except OSError as error:
        raise unreadable(source, error) from None


def _read_path(path: Path, options: ReadOptions, readers: Sequence[Reader]) -> Channels:
    if path.is_file():
        foreign.refuse_foreign(path)
    return _by_first(readers, path, options)


def _by_first(readers: Sequence[Reader], source: Any, options: ReadOptions) -> Channels:
    reader = next(reader for reader in readers if reader.accepts(source))
    channels = reader.read(source, options)
    if options.mapping and not reader.has_names:
        raise InputError(f"--map is for tables and arrays, and this is a {channels.notes[0]}; leave it out.")
    return channels


def _read_archive(path: Path, options: ReadOptions) -> Channels:
    with TemporaryDirectory(prefix="ctfa-") as folder:
        inside = archive.unpack(path, Path(folder))
        readers = [reader for reader in _PATHS if reader.read is not _read_archive]
        try:
            return _read_path(inside, options, readers)
        except InputError as error:
            raise InputError(str(error).replace(folder, str(path))) from None


def _refuse_folder(path: Path, options: ReadOptions) -> Channels:
    names = sorted(file.name for file in path.iterdir())
    raise InputError(
        f"{path} holds {listed(names, 4) or 'nothing'}. It is neither a DeepMIMO scenario, "
        "with files such as power_t000_tx000_r001.npz (v4) or BS1_UE_0-100.mat (v3), nor the InSite output "
        "of one set of receivers, nor Q-D's QdFiles, nor a sharded result. Give one of those, or one file."
    )


def _refuse_file(path: Path, options: ReadOptions) -> Channels:
    if archive.is_archive(path):
        raise InputError(f"{path} is an archive within an archive; unpack it first.")
    raise InputError(
        f"{path} is neither text nor in a binary format that is read. Give a path table (.csv, .xlsx), "
        "arrays (.npz, .mat, HDF5) or a tracer's own output."
    )


def _refuse_object(source: Any, options: ReadOptions) -> Channels:
    raise InputError(
        f"Cannot read channels from a {type(source).__name__}; give a path, a name such as CDL-A, "
        "a Sionna RT Paths, a DeepMIMO data set, a data frame or a dict of arrays."
    )


def _named(*suffixes: str) -> Callable[[Path], bool]:
    return lambda path: path.suffix.lower() in suffixes


_PATHS = (
    Reader(cdl.is_name, cdl.read_name),
    Reader(deepmimo.is_scenario, deepmimo.read_scenario),
    Reader(deepmimo_v3.is_scenario, deepmimo_v3.read_scenario),
    Reader(insite.is_output, insite.read_insite),
    Reader(qd.is_text, qd.read_texts),
    Reader(Path.is_dir, _refuse_folder),
    Reader(workbook.is_workbook, path_table.read_workbook, has_names=True),
    Reader(variables.is_array_file, variables.read_array_file, has_names=True),
    Reader(archive.is_archive, _read_archive, has_names=True),
    Reader(
        _named(".npz", ".mat", ".npy", ".h5", ".hdf5"), variables.read_array_file
    ),  # it says what is wrong
    Reader(lambda path: archive.is_archive(path) or foreign.is_binary(path), _refuse_file),
    Reader(qd.is_output, qd.read_qd),
    Reader(winprop.is_rays, winprop.read_rays),
    Reader(_named(".json", ".jsonl"), cdl.read_table),
    Reader(lambda path: True, path_table.read_text, has_names=True),
)
_OBJECTS = (
    Reader(sionna.is_paths, sionna.read_paths),
    Reader(is_frame, path_table.read_frame, has_names=True),
    Reader(deepmimo.is_dataset, deepmimo.read_dataset),
    Reader(lambda source: isinstance(source, Mapping), variables.read_dict, has_names=True),
    Reader(lambda source: True, _refuse_object),
)
