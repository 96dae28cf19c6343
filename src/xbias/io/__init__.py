"""Reading and writing NetCDF, Zarr and station CSV."""
