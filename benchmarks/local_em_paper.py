"""Compare spectral radii with Tables 1 to 3 of Braun, Duchesne and Stafford (2005), for docs/local-em.md.

Usage: python benchmarks/local_em_paper.py HEMOPHILIA.csv

The file has the columns left and right of the hemophilia data in R's ICE package, which are not bundled.
"""

import sys

import numpy as np
import pandas as pd

import icnpmle as ic

BANDWIDTHS = [
    [0.01, 0.3, 0.4, 0.5, 0.6, 0.7, 1, 1.2],
    [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1, 1.2],
    [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4],
]
PUBLISHED = [
    [1.0, 0.800, 0.716, 0.633, 0.588, 0.551, 0.433, 0.368],
    [0.858, 0.796, 0.756, 0.730, 0.713, 0.692, 0.659, 0.607],
    [0.942, 0.891, 0.857, 0.832, 0.819, 0.808, 0.773, 0.747, 0.736, 0.732, 0.732, 0.734],
]


def main(path: str) -> None:
    """Print each row of the three tables, and then the worst of each table."""
    data, rows = ic.read_data(path), []
    for degree in range(3):
        for h, published in zip(BANDWIDTHS[degree], PUBLISHED[degree], strict=True):
            mesh = np.linspace(1 - 4 * h, 16 + 4 * h, 200)
            fit = ic.fit_local_em(data, h, degree=degree, mesh=mesh, support=(-np.inf, np.inf), tol=1e-7)
            rows.append((degree, h, published, fit.spectral_radius, int(fit.history["newton"].sum())))
    table = pd.DataFrame(rows, columns=["degree", "h", "published", "radius", "newton_steps"])
    table["difference"] = (table.radius - table.published).abs()
    print(table.round(4).to_string(index=False))
    print(table.groupby("degree").agg({"difference": "max", "newton_steps": ["min", "max"]}).round(4))


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
