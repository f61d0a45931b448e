"""The small run's own noise and spectrum, as files."""

import json

import numpy as np
from running import QUICKSTART, SMALL, arguments

import dasknu
from dasknu.cli import main

START = {"output__redshifts": [49], "neutrinos__method": "linear_grid"}
"""For a run of no steps."""


def config_of(**settings):
    changes = (f"{k.replace('__', '.')}={json.dumps(v)}" for k, v in (SMALL | settings).items())
    return dasknu.load_config(QUICKSTART, list(changes))


def linear_at(redshift, is_wide=True, **settings):
    """Over a wider range of k than the run's, if it `is_wide`."""
    wide = {"box_size": 2000, "spectra__mesh": 1024} if is_wide else {}
    return dasknu.linear_theory(config_of(**settings | wide), [redshift]).isel(redshift=0)


def own_spectrum(redshift=0, **options):
    """k and the linear P_cb."""
    linear = linear_at(redshift, **options)
    return linear.k.values, (linear.primordial * linear.delta_cb**2).values


def saved_table(path, k, P, **options):
    np.savetxt(path, np.c_[k, P], **options)
    return str(path)


def saved_noise(path, field):
    np.save(path, field)
    return str(path)


def warm(k, half_mode):
    """Warm dark matter's P over cold's."""
    return (1 + (2**0.224 - 1) * (k / half_mode) ** 2.24) ** (-10 / 1.12)


def planned(capsys, *flags, **settings):
    """The exit code of `dasknu plan`, its output and its warnings."""
    capsys.readouterr()
    code = main(["plan", str(QUICKSTART), *flags, *arguments("", **settings)[4:]])
    return code, *capsys.readouterr()
