"""Saving and opening results: NetCDF-4 keeps everything, and CSV is a flat table."""

from pathlib import Path

import xarray as xr

from kinetic._support import files, formats
from kinetic.errors import StorageError
from kinetic.results.dataset import FORMAT_VERSION
from kinetic.results.sweeps import AXES, sweep_dimensions


def save_result(result: xr.Dataset, path: files.PathLike) -> None:
    """Write a result of `solve` or `predict`. The suffix, .nc or .csv, chooses the format."""
    path = files.check_file(path, files.RESULT_SUFFIXES)
    if path.suffix.lower() == ".nc":
        # In memory first: HDF5 takes the interpreter down when a write of its own fails.
        files.write_bytes(path, result.to_netcdf(engine="h5netcdf"))
        return
    order = [d for d in ("eps", *sweep_dimensions(result), *AXES[1:]) if d in result.dims]
    table = result.to_dataframe(order).assign(format_version=FORMAT_VERSION)
    with files.replacing(path) as scratch:
        table.to_csv(scratch)


def open_result(path: files.PathLike) -> xr.Dataset:
    """Read a NetCDF result into memory."""
    result = read_netcdf(path)
    version = result.attrs.get("format_version")
    formats.check_version(Path(path).expanduser(), version, FORMAT_VERSION)
    return result


def read_netcdf(path: files.PathLike) -> xr.Dataset:
    """Any NetCDF-4 file, whichever program wrote it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise StorageError(f"there is no result file '{path}'; check the path")
    if path.suffix.lower() == ".csv":
        raise StorageError(f"'{path}' is a table for other programs; save a .nc file to reopen")
    try:
        return xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise formats.damaged(path, error) from None
