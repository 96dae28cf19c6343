"""Writing and running job files, and comparing their outputs with the in-memory call's."""

import json

import xarray as xr

import xbias
from xbias.jobs.run_job import run_job
from xbias.jobs.summary import Listener


def write_job(folder, variables, **keys):
    def lines(table):
        return [f"{key} = {json.dumps(value)}" for key, value in table.items() if value is not None]

    text = lines({"ref": "ref.nc", "hist": "hist.nc", "sim": "sim.nc", "output": "out.nc"} | keys)
    for name, table in variables.items():
        text += [f"[variables.{name}]", *lines(table)]
    (folder / "job.toml").write_text("\n".join(text))
    return folder / "job.toml"


def run(job, *, said=None, ok=True, **options):
    """Run a job in this process."""
    said = [] if said is None else said
    summary = run_job(job, Listener(said.append, said.append), resources={"workers": 0}, **options)
    assert bool(summary.failures) != ok, "".join(e.traceback or e.error for e in summary.failures)
    return summary


def save(folder, **inputs):
    """Store each input one step to a chunk, and give it back as a user would open it."""
    for name, data in inputs.items():
        dataset = data.to_dataset() if isinstance(data, xr.DataArray) else data
        encoding = {
            held: {
                "zlib": True,
                "chunksizes": [1 if d == "time" else n for d, n in v.sizes.items()],
            }
            for held, v in dataset.data_vars.items()
            if v.ndim > 2 and v.sizes.get("time", 0) < 400
        }
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        dataset.to_netcdf(folder / f"{name}.nc", encoding=encoding)
    return [read(folder / f"{name}.nc") for name in inputs]


def read(*paths, **options):
    with xbias.open(paths, **options) as data:
        return data.load()


def assert_same(path, expected):
    """Compare values, coordinates and attributes with those that ``xbias.write`` stores."""
    other = xbias.write(expected, path.with_name(f"expected{path.suffix}"), overwrite=True)
    with xr.open_dataset(path) as found, xr.open_dataset(other) as wanted:
        for each in (found, wanted):
            # The last line holds the time of writing.
            each.attrs["history"] = sorted(each.attrs["history"].splitlines()[:-1])
        xr.testing.assert_identical(found, wanted)
        for name, variable in wanted.data_vars.items():
            assert (found[name].dtype, found[name].dims) == (variable.dtype, variable.dims)
            assert found[name].notnull().any()
