"""Ten conditional realizations on 1024² cells from 1,000 samples, beside GSTools on a window of them."""

import gstools

import gpukrige as gk
from benchmarks.common import Job, best, figure, print_table, timed

JOB = Job(1000, 1024, None, "0.1 Nug(0) + 0.9 Exp(3333)")
REALIZATIONS, WINDOW = 10, 32


def main() -> None:
    coords, values = JOB.data()

    def ours(search: gk.Neighborhood) -> float:
        kriging = gk.Kriging(gk.Samples(coords, values), JOB.model, neighborhood=search)
        return JOB.side**2 / best(lambda: kriging.simulate(JOB.grid, realizations=REALIZATIONS).compute(), 2)

    rates = {
        "gpukrige, all samples": ours(gk.Neighborhood()),
        "gpukrige, 32 neighbours": ours(gk.Neighborhood(max_samples=32)),
        "gpukrige, seamless": ours(gk.Neighborhood(seamless=True)),
    }
    model = gstools.Exponential(dim=2, var=0.9, len_scale=3333, nugget=0.1)
    fields = gstools.CondSRF(gstools.krige.Ordinary(model, coords.T, values, exact=True))
    fields.set_pos([axis[:WINDOW] for axis in JOB.grid.coords.values()], "structured")
    theirs = WINDOW**2 / timed(lambda: [fields(seed=seed) for seed in range(REALIZATIONS)])[0]
    rows = [
        [name, figure(rate), figure(rate / theirs)]
        for name, rate in (rates | {"GSTools, all samples": theirs}).items()
    ]
    print_table(["Package", "Cells a second, for all ten", "Ratio"], rows)


if __name__ == "__main__":
    main()
