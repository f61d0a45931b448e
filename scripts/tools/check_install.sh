#!/usr/bin/env bash
# Install the committed project away from the checkout: from a wheel, to follow the tutorial's own
# commands, and from a git URL, to run the quickstart.
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export DASKNU_CACHE=$work/cache
mkdir "$work/tutorial" "$work/git"

python3 -m pip wheel --quiet --no-deps --wheel-dir "$work" "$project"
awk '/^```/ { inside = ($0 == "```sh"); next } inside' "$project/docs/tutorial.md" > "$work/steps.sh"
(cd "$work/tutorial" && DASKNU=$(echo "$work"/dasknu-*.whl) bash -e "$work/steps.sh")

cd "$work/git"
python3 -m venv env
env/bin/pip install --quiet "git+file://$project"
env/bin/dasknu example quickstart > c.yaml && env/bin/dasknu simulate c.yaml
env/bin/dasknu job-script | cmp - "$project/scripts/slurm_job.sh"
