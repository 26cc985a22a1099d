"""Count the iterations of fit_competing_risks, and print the table in docs/competing-risks.md.

Usage: python benchmarks/competing_risks_iterations.py
"""

import icnpmle as ic


def main() -> None:
    """Print a row for each size."""
    print('| n | log-likelihood | intervals with mass | iterations, `"auto"` | iterations, `"icm"` |')
    print("|---|---|---|---|---|")
    for n in (1_000, 5_000, 100_000):
        data = ic.simulate.competing(n, rng=1)
        fit = ic.fit_competing_risks(data)
        icm = f"{ic.fit_competing_risks(data, 'icm').n_iter:,}" if n <= 5_000 else "not run"
        print(f"| {n:,} | {fit.loglik:.6f} | {len(fit.to_frame())} | {fit.n_iter} | {icm} |")


if __name__ == "__main__":
    main()
