"""The recorded runs of the investment chapters.

python benchmarks/ladders.py                    time and memory, each row in a new process
python benchmarks/ladders.py 10 10 stochastic   one row: most firms, market size and method
python benchmarks/ladders.py bbl                mean estimates over simulated panels
"""

import resource
import subprocess
import sys
import time

import pandas as pd

from pygames import investment

ROWS = ["6 5 jacobi", "6 5 gauss_seidel", "6 5 stochastic", "10 5 stochastic", "10 10 stochastic"]


def measure(firms: int, size: float, method: str) -> investment.Equilibrium:
    seed = 0 if method == "stochastic" else None
    investment.solve(investment.quality_ladder(1), method=method, seed=seed)  # loads the kernels
    model, started = investment.quality_ladder(firms, market_size=size), time.process_time()
    solved = investment.solve(model, method=method, seed=seed)
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, or else kB
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    cost = f"{len(solved.states):,} structures, {seconds:.0f} s of CPU, {gigabytes:.1f} GB"
    print(f"{firms} firms, market size {size:g}, {method}: {cost}", flush=True)
    return solved


def mean_estimates(firms: int, seeds: range) -> pd.Series:
    solved = investment.solve(investment.quality_ladder(firms), method="gauss_seidel")
    panels = (investment.simulate(solved, markets=2000, periods=40, seed=seed) for seed in seeds)
    return pd.DataFrame([investment.estimate(solved.model, each).params for each in panels]).mean()


if __name__ == "__main__":
    if len(sys.argv) == 4:
        solved = measure(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
        if solved.method == "stochastic":
            test = solved.test()
            print(f"  gap {test.gap:.2%}, root mean square {test.rms_gap:.2%}")
    elif sys.argv[1:] == ["bbl"]:
        means = {"3 firms": mean_estimates(3, range(40)), "5 firms": mean_estimates(5, range(5))}
        print(pd.DataFrame(means).T.round(3).to_string())
    elif len(sys.argv) == 1:
        for row in ROWS:
            subprocess.run([sys.executable, __file__, *row.split()], check=True)
    else:
        sys.exit(__doc__)
