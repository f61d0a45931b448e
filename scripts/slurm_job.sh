#!/bin/bash
# A Slurm job that requeues itself until the simulation is complete.
#
#   sbatch --nodes=8 --time=12:00:00 scripts/slurm_job.sh config.yaml --set execution.interface=ib0
#
# Submit it from a shell in which `dasknu` and your MPI library are loaded. All arguments go to
# `dasknu simulate`. WORKERS_PER_NODE (default 1) and MAX_RESTARTS (default 50) are read from the
# environment. Ten minutes before the time limit, SIGUSR1 makes the run write a checkpoint: allow
# more with --signal if a step and a checkpoint together take longer.
#
#SBATCH --job-name=dasknu
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append

set -u
readonly STOPPED=75

if (($# == 0)) || [[ -z ${SLURM_JOB_ID:-} ]]; then
    echo "usage: sbatch [SBATCH OPTIONS] slurm_job.sh CONFIG [DASKNU OPTIONS]" >&2
    exit 2
fi

# Slurm signals the ranks itself. This shell must only outlast them, and remember a SIGTERM:
# the job was then cancelled or preempted, and whether it runs again is not ours to decide.
terminated=false
trap 'terminated=true' TERM
trap : USR1

# Two ranks more than workers, for the scheduler and the client. Dealt out in turn, the workers
# still land evenly on the nodes. They are not bound, so that each node's workers divide its cores.
ranks=$((SLURM_JOB_NUM_NODES * ${WORKERS_PER_NODE:-1} + 2))
srun --ntasks="$ranks" --distribution=cyclic --overcommit --cpu-bind=none \
    --no-kill --kill-on-bad-exit=0 --wait=0 \
    dasknu simulate "$@" --mpi --resume
code=$?

if ((code != STOPPED)); then
    exit "$code"
elif $terminated; then
    echo "The job was terminated. Submit it again to continue from the checkpoint." >&2
elif ((${SLURM_RESTART_COUNT:-0} >= ${MAX_RESTARTS:-50})); then
    echo "MAX_RESTARTS is reached. Submit the job again to continue from the checkpoint." >&2
elif scontrol requeue "$SLURM_JOB_ID"; then
    exit 0
else
    echo "Slurm refused to requeue the job. Submit it again to continue from the checkpoint." >&2
fi
exit "$STOPPED"
