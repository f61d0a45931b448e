import sys
from pathlib import Path
sys.path.insert(0, str(Path(__file__).parents[1] / "validation"))
from runs import run

COSMOLOGY = {"h": 0.67, "Omega_b": 0.049, "Omega_m": 0.319, "A_s": 2.1e-9, "n_s": 0.96, "sum_m_nu": 0}
SEEDS = {48: 22, 112: 24, 256: 21, 640: 25}
REDSHIFTS = [12, 8, 6, 4, 3, 2, 1.5, 1, 0.5, 0]

def universe(box):
    return {"cosmology": COSMOLOGY, "box_size": box, "initial_conditions__seed": SEEDS[box], "output__redshifts": REDSHIFTS}

def reference(box):
    return run(**universe(box), matter__particles=96, gravity__method="p3m", haloes__find=box < 300)

if __name__ == "__main__":
    for b in sys.argv[1:]: print(b, float(reference(int(b))["steps"].wall_time.sum()), flush=True)
