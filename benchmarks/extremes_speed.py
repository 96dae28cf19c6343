"""Time one site's bootstrap, at the size of Lee et al. (2024), against a scipy reference.

Both fit ref, hist and sim with their covariances and map the parameters for every resample, and
both start each search from the estimate. Run from the repository:
python -m benchmarks.extremes_speed
"""

import argparse
import time

import numpy as np

import xbias
from tests.extremes import reference, synthetic


def with_xbias(ref, hist, sim, resamples):
    result = xbias.ParameterMapping().fit(ref, hist).project(sim, bootstrap=resamples, block=1)
    table = result.parameters.sel(series="projected")
    return [table.tail_shape_lower.item(), table.tail_shape_upper.item()]


def with_scipy(ref, hist, sim, resamples):
    rng, shapes = np.random.default_rng(0), []
    samples = [each.values for each in (ref, hist, sim)]
    starts = [reference.fit(values)[0][:4] for values in samples]
    for _ in range(resamples):
        fits = [
            reference.fit(rng.choice(values, values.size), start=start, precise=False)
            for values, start in zip(samples, starts, strict=True)
        ]
        rows, covariances = zip(*fits, strict=True)
        shapes.append(reference.project(*rows, *covariances[:2])[2].real)
    return np.nanquantile(shapes, [0.025, 0.975])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1836)
    parser.add_argument("--bootstrap", type=int, default=1000)
    options = parser.parse_args()

    records, seconds = synthetic.records(options.size), {}
    with_xbias(*records, 20)  # Compiles.
    for study in (with_xbias, with_scipy):
        start = time.process_time()
        lower, upper = study(*records, options.bootstrap)
        seconds[study] = time.process_time() - start
        print(f"{study.__name__}: {seconds[study]:.2f} s of CPU, shape {lower:.2f} to {upper:.2f}")
    print(f"xbias is {seconds[with_scipy] / seconds[with_xbias]:.0f} times faster")


if __name__ == "__main__":
    main()
