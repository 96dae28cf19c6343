"""The change of several models together: its mean, its range and their agreement in sign."""

import xarray as xr

MEANINGS = {
    "mean": "mean of the models' changes",
    "minimum": "lowest of the models' changes",
    "maximum": "highest of the models' changes",
    "range": "highest less lowest of the models' changes",
    "agreement": "share of the models whose change has the sign of their mean",
    "models": "number of models with a value",
}


def across_models(change: xr.DataArray) -> xr.Dataset:
    """Reduce ``model``. Every model counts equally, and one without a value not at all."""
    count = change.notnull().sum("model")
    held = count.where(count > 0)
    mean = change.fillna(0).sum("model") / held
    low = change.fillna(float("inf")).min("model").where(count > 0)
    high = change.fillna(-float("inf")).max("model").where(count > 0)
    alike = (
        ((change > 0) & (mean > 0)) | ((change < 0) & (mean < 0)) | ((change == 0) & (mean == 0))
    )
    found = (mean, low, high, high - low, 100 * alike.sum("model") / held, count)
    result = xr.Dataset(dict(zip(MEANINGS, found, strict=True))).drop_attrs(deep=False)
    units = {"agreement": "%", "models": "1"}
    for name, meaning in MEANINGS.items():
        own = units.get(name, change.attrs.get("units"))
        result[name].attrs = {"long_name": meaning} | ({"units": own} if own else {})
    return result
