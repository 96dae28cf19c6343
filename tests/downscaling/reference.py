"""Slow, plain readings of docs/reference/downscaling.md, for nested grids without gaps."""

import numpy as np
from scipy import stats
from scipy.special import gamma

from tests.downscaling.weather import SIDE, means


def bilinear(coarse, fine):
    """Give the weights as (fine cells, coarse cells)."""
    along = [
        np.array([np.interp(fine[dim], coarse[dim], one) for one in np.eye(coarse.sizes[dim])]).T
        for dim in ("lat", "lon")
    ]
    return np.kron(*along)


def flat(data):
    return data.transpose("lat", "lon", "time").values.reshape(-1, data.sizes["time"]).astype(float)


def apart(one, other):
    return np.minimum(abs(one - other), 365 - abs(one - other))


def averaged(ref, row, column):
    """Average one coarse cell of a ref with gaps."""
    block = ref[:, row * SIDE : (row + 1) * SIDE, column * SIDE : (column + 1) * SIDE].astype(float)
    area = np.cos(np.radians(block.lat)) + 0 * block.lon
    usual = block.groupby("time.month").mean().sel(month=block.time.dt.month)
    found, at_hand, whole = (
        each.weighted(area).mean(["lat", "lon"])
        for each in (block, usual.where(block.notnull()), usual)
    )
    found = found * (whole / at_hand).clip(0.5, 2) if ref.name == "pr" else found + whole - at_hand
    return found.where(block.notnull().weighted(area).mean(["lat", "lon"]) >= 0.25)


def analogue_days(ref, sim, ref_time, time, near, own):
    """Choose for one coarse cell, from the features (cells, steps) of it and its neighbours."""
    weights, chosen = np.where(near == own, 2, 1), []
    order = np.argsort(ref[own], kind="stable")
    places = ref_time.dt.dayofyear.values[order] - 1
    for step, place in enumerate(time.dt.dayofyear.values - 1):
        season = order[apart(places, place // 10 * 10 + 5) <= 30]
        first = np.clip(np.sum(ref[own, season] <= sim[own, step]) - 32, 0, len(season) - 64)
        listed = season[first : first + 64]
        gaps = weights @ (ref[near][:, listed] - sim[near, step, None]) ** 2
        chosen.append(listed[gaps.argmin()])
    return np.array(chosen)


def analogues(ref, corrected):
    """Give (fine cells, steps) for a corrected sim of one decade."""
    ratios, coarse = ref.name == "pr", means(ref)
    fine, past, now = flat(ref), flat(coarse), flat(corrected)
    weights, (ref_month, month) = (
        bilinear(coarse, ref),
        (each.time.dt.month.values for each in (ref, corrected)),
    )
    compared = [np.sqrt(past), np.sqrt(now)] if ratios else [past, now.copy()]
    for each in () if ratios else range(1, 13):
        change = now[:, month == each].mean(1) - past[:, ref_month == each].mean(1)
        compared[1][:, month == each] -= change[:, None]
    linked = weights.T @ weights > 0
    days = np.array(
        [
            analogue_days(*compared, ref.time, corrected.time, np.flatnonzero(near), own)
            for own, near in enumerate(linked)
        ]
    )
    drafts, expected = [], []
    for series, weight in zip(fine, weights, strict=True):
        smooth_ref, smooth = weight @ past, weight @ now
        share = np.array([{0: 1, 1: 0.5, 11: 0.5}.get(n, 0) for n in range(12)])
        shares = share[(np.arange(1, 13)[:, None] - ref_month) % 12]
        basis = shares @ smooth_ref
        if ratios:
            usual = shares @ series / basis
            odd = (series - usual[ref_month - 1] * smooth_ref)[days]
            with np.errstate(all="ignore"):
                odd *= np.where(smooth_ref[days] > 0, np.minimum(smooth / smooth_ref[days], 2), 0)
            base = smooth + (usual[month - 1] - 1) * np.minimum(smooth, 2 * basis[month - 1])
        else:
            usual = (shares @ series - basis) / shares.sum(1)
            odd, base = (
                (series - smooth_ref - usual[ref_month - 1])[days],
                smooth + usual[month - 1],
            )
        norm = np.sqrt(np.einsum("i,j,ijt->t", weight, weight, days[:, None] == days))
        expected.append(base.mean())
        drafts.append((base + weight @ odd / norm).clip(0))
    owners, (second, most) = weights.argmax(1), np.sort(weights)[:, -2:].T
    depth = (1.5 * (most - second) / (most + second)).clip(0.1, 1)[:, None]
    area = np.repeat(np.cos(np.radians(ref.lat.values)), ref.sizes["lon"])
    mean = (owners == np.arange(len(now))[:, None]) * area
    mean, drafts = mean / mean.sum(1, keepdims=True), np.array(drafts)
    if not ratios:
        drafts += weights @ (now - mean @ drafts)
        drafts += (expected - drafts.mean(1))[:, None]
        return drafts + depth * ((now - mean @ drafts) / (mean @ depth))[owners]
    with np.errstate(all="ignore"):
        factor = np.where(mean @ drafts == 0, 1, now / (mean @ drafts)).clip(0.5, 2)
        drafts *= weights @ factor
        drafts[drafts < 0.05] = 0
        drafts *= (expected / drafts.mean(1)).clip(1 / 1.15, 1.15)[:, None]
        deep = np.nan_to_num((now - mean @ drafts) / (mean @ (drafts * depth))).clip(-0.75, 0.3)
        drafts *= 1 + depth * deep[owners]
        found = mean @ drafts
        return np.where(found[owners] > 0, drafts * (now / found)[owners], now[owners])


def qplad(ref, raw, corrected, row, column):
    """Give one fine cell of a variable without dry days, for a sim of under 21 years."""
    cell = {"lat": row // SIDE, "lon": column // SIDE}
    series, coarse = ref.isel(lat=row, lon=column).values, means(ref).isel(cell).values
    raw, out = raw.isel(cell).values, corrected.isel(cell).values.copy()
    ref_day, day = ref.time.dt.dayofyear.values, corrected.time.dt.dayofyear.values
    for step in range(len(out)):
        window = raw[apart(day, day[step]) <= 15]
        tau = (np.sum(window < raw[step]) + (np.sum(window == raw[step]) - 1) / 2) / (
            len(window) - 1
        )
        days = np.flatnonzero(apart(ref_day, day[step]) <= 15)
        nodes = (np.arange(len(days)) + 0.5) / len(days)
        chosen = days[np.argsort(coarse[days])][abs(nodes - tau).argmin()]
        if ref.name == "tas":
            out[step] += series[chosen] - coarse[chosen]
        else:
            out[step] *= series[chosen] / coarse[chosen]
    return out


def _fitted(sample, ratios, upper):
    mean, spread = sample.mean(), sample.std(ddof=1)
    if not ratios:
        return stats.norm(mean, spread)
    if upper:
        scale = spread * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    shape = (spread / mean) ** -1.086
    return stats.weibull_min(shape, scale=mean / gamma(1 + 1 / shape))


def _mapped(value, ref, hist, ratios):
    ref, hist = np.sort(ref), np.sort(hist)
    ref_nodes, nodes = (np.arange(1, len(each) + 1) / (len(each) + 1) for each in (ref, hist))
    chance = np.interp(value, hist, nodes)
    if not hist[0] <= value <= hist[-1]:
        chance = _fitted(hist, ratios, value > hist[-1]).cdf(value)
    if ref_nodes[0] <= chance <= ref_nodes[-1]:
        return np.interp(chance, ref_nodes, ref)
    return _fitted(ref, ratios, chance > 0.5).ppf(chance)


def bcsd(ref, hist, sim, steps):
    """Give (fine cells, ``steps``) for a variable without dry days, and a sim after hist."""
    ratios, coarse = ref.name != "tas", means(ref)
    past, modelled, future = flat(coarse), flat(hist), flat(sim)
    ref_day, day = ref.time.dt.dayofyear.values, sim.time.dt.dayofyear.values
    year, month, found = sim.time.dt.year.values, sim.time.dt.month.values, []
    for step in steps:
        middle = np.clip(year[step], year[0] + 4, year[-1] - 4)
        trend = future[:, (month == month[step]) & (abs(year - middle) <= 4)].mean(1)
        trend = (trend - modelled[:, hist.time.dt.month.values == month[step]].mean(1)) * (
            not ratios
        )
        window, same = apart(ref_day, day[step]) <= 15, ref_day == day[step]
        cells = zip(future[:, step] - trend, past[:, window], modelled[:, window], strict=True)
        corrected = trend + [_mapped(*each, ratios) for each in cells]
        usual, own, weights = (
            past[:, same].mean(1),
            flat(ref)[:, same].mean(1),
            bilinear(coarse, ref),
        )
        found.append(
            own * (weights @ (corrected / usual)) if ratios else own + weights @ (corrected - usual)
        )
    return np.transpose(found)
