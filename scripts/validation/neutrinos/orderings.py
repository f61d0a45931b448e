"""One fluid that the lighter neutrinos follow, against a fluid for each mass.

None of these seeds and cells was used to fit the followers' share. The reference's own slow
particles scatter its P_nu by about 1%.
"""

from math import pi

from scripts.validation.shared.runs import band_errors, run, worst
from scripts.validation.shared.verdicts import choose_and_run

CASES = (
    ("normal", 0.06, 4),
    ("normal", 0.08, 2.5),
    ("normal", 0.12, 1.6),
    ("normal", 0.2, 1),
    ("normal", 0.2, 4),
    ("normal", 0.4, 1.6),
    ("normal", 0.6, 2.5),
    ("inverted", 0.1, 4),
    ("inverted", 0.13, 1.6),
    ("inverted", 0.3, 1),
)
"""The ordering, Σm (eV), and the cell (Mpc/h) of a 64³ grid."""


def followers(verdicts):
    """The worst change at z = 1 and 0: of P_nu up to half the Nyquist frequency, and of P_cb."""
    for seed, (ordering, total, cell) in enumerate(CASES, start=31):
        settings = {"cosmology__ordering": ordering, "cosmology__sum_m_nu": total}
        settings |= {"box_size": 64 * cell, "initial_conditions__seed": seed}
        one, each = (
            run(neutrinos__fluids=name, output__redshifts=[1, 0], **settings)
            for name in ("one", "each")
        )
        title = f"{ordering}, {total} eV, cells of {cell} Mpc/h"
        k, errors = band_errors(one, each, "P_nu")
        verdicts.check(f"{title}: P_nu", worst(1 + errors[:, k <= pi / cell / 2]), 0.03)
        verdicts.check(f"{title}: P_cb", worst(1 + band_errors(one, each)[1]), 1e-4, "+.0e")


if __name__ == "__main__":
    choose_and_run(__doc__, [followers])
