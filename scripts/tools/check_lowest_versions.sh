#!/usr/bin/env bash
# Install the lowest version of each dependency that pyproject.toml allows, and take a small case
# through the commands. A failure, or any Python warning, means that a bound is too low.
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export DASKNU_CACHE=$work/cache
cd "$work"

python3 -m venv tools && tools/bin/pip install --quiet uv
python3 -m venv env
# Only a project's own requirements count as direct, so they are named apart from it.
tools/bin/uv pip install --python env --resolution lowest-direct -r "$project/pyproject.toml"
tools/bin/uv pip install --python env --no-deps "$project"

# Intel Macs must find Numba's wheels too.
tools/bin/uv pip compile --quiet --python-platform x86_64-apple-darwin --only-binary numba \
    --only-binary llvmlite "$project/pyproject.toml" | grep -E '^(numba|llvmlite)=='

dasknu() {
    env/bin/dasknu "$@" 2>&1 | tee -a log
}
env/bin/dasknu example quickstart > c.yaml
dasknu simulate c.yaml --output run.zarr --massless-twin --set matter.particles=32 \
    --set box_size=128 --set gravity.method=p3m --set haloes.find=true --set output.particles=true \
    --set spectra.multipoles=true --set spectra.bispectrum=true --set execution.workers=2 \
    --set lightcone.max_redshift=0.1 --set lightcone.nside=16 --set lightcone.haloes=true \
    --set execution.checkpoint_every=5s
dasknu info run.zarr
dasknu plot run.zarr --relative-to run-massless.zarr
dasknu export run.zarr --output sky.fits
dasknu export run.zarr --lightcone --output haloes.parquet
dasknu export run.zarr --haloes --output haloes.fits
dasknu export run.zarr --output snap.hdf5
dasknu power snap.hdf5 --multipoles
dasknu haloes snap.hdf5 --output haloes.zarr
printf 'base: c.yaml\npath: suite\nlatin_hypercube: {runs: 2, ranges: {sigma8: [0.7, 0.9]}}\n' > s.yaml
dasknu suite s.yaml --set matter.particles=16
dasknu plot suite

if grep -E '[A-Za-z]Warning\b|Traceback' log; then
    echo "The lowest versions run, but with the warnings above." >&2
    exit 1
fi
echo "The lowest versions run without a warning."
