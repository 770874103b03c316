"""How conservative the published IC test is on five published plants, by Monte Carlo.

python examples/conservatism.py [--samples 1000000] [--folder .]
"""

import argparse
from pathlib import Path

import dpcfast as dpc

PLANTS = ("high_purity_column", "low_purity_column", "column_3x3", "column_4x4", "fcc")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10**6)
    parser.add_argument("--folder", type=Path, default=Path(), help="for the plots")
    options = parser.parse_args()

    print("plant: J where J* = 1, J at the first sampled violation, rates at J* = 1.5 and 2")
    for name in PLANTS:
        study = dpc.ic.conservatism(dpc.plants.published(name).gain, n_samples=options.samples)
        first = min(study.published_index[study.rate > 0], default=float("nan"))
        rates = (study.rate[abs(study.index - index).argmin()] for index in (1.5, 2))
        print(f"{name}: {study.ratio:.3f}, {first:.2f},", ", ".join(f"{r:.3g}" for r in rates))
        study.plot(options.folder / f"conservatism-{name}.png")


if __name__ == "__main__":
    main()
