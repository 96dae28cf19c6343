"""Running a plan on blocks of series, and on xarray objects through them."""
