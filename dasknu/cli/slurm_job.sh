#!/bin/bash
# A Slurm job that requeues itself until the simulation is complete.
#
#   dasknu job-script > job.sh
#   sbatch --nodes=8 --time=12:00:00 job.sh config.yaml --set execution.interface=ib0
#
# Submit it from a shell in which `dasknu` and your MPI library are loaded. All arguments go to
# `dasknu simulate`. These are read from the environment:
#
#   WORKERS_PER_NODE  default 1
#   MAX_RESTARTS      default 50
#   STOP_SECONDS      how long before the time limit the run is told to write a checkpoint; by
#                     default 600, or a quarter of a shorter job. Two steps and a checkpoint must fit.
#
# Do not add --no-kill: a job that lost the node of this script would then idle until its limit.
#
#SBATCH --job-name=dasknu
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
readonly FAILED=1 BAD_INPUT=2 STOPPED=75
readonly TERMINATED="The job was terminated. Unless Slurm requeues it, submit it again to go on."

if (($# == 0)) || [[ -z ${SLURM_JOB_ID:-} ]]; then
    echo "usage: sbatch [SBATCH OPTIONS] slurm_job.sh CONFIG [DASKNU OPTIONS]" >&2
    exit $BAD_INPUT
fi
for name in WORKERS_PER_NODE MAX_RESTARTS STOP_SECONDS; do
    if [[ ! ${!name:-0} =~ ^(0|[1-9][0-9]*)$ ]]; then
        echo "error: $name must be a whole number, not ${!name}." >&2
        exit $BAD_INPUT
    fi
done

# The plain ID of an array's last job also names the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID:-}}
job=${job:-$SLURM_JOB_ID}
# Exists while the job is on its second try at saving anything.
retried=.dasknu-retried-$job

# Fails if the job has no limit, or Slurm does not answer.
seconds_left() {
    local form='^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$'
    [[ $(squeue --noheader --jobs="$job" --format=%L) =~ $form ]] || return
    local part=("${BASH_REMATCH[@]}")
    echo $((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
}

# Not sbatch's --signal, whose fixed lead would stop a short job as it starts.
# Runs until it is killed, and then succeeds if the time was up.
signal_in_time() {
    local left lead=${STOP_SECONDS:-} nap
    trap 'kill $! 2>/dev/null; exit 1' TERM
    trap : USR1
    while true; do
        nap=60
        if left=$(seconds_left); then
            lead=${lead:-$((left / 4 < 600 ? left / 4 : 600))}
            ((left <= lead)) && break
            nap=$((left - lead))
        fi
        sleep $nap &
        wait $!
    done
    trap 'kill $! 2>/dev/null; exit 0' TERM
    # More than once, in case the ranks have not started yet.
    while true; do
        scancel --signal=USR1 "$job"
        sleep 15 &
        wait $!
    done
}

finish() {
    echo "$2" >&2
    rm -f "$retried"
    exit "$1"
}

# After a SIGTERM the job was cancelled, preempted or lost a node, and Slurm decides its fate.
terminated=false
trap 'terminated=true' TERM
trap : USR1

before=$(dasknu status "$@") || exit
signal_in_time >/dev/null 2>&1 &
timer=$!

# Two ranks more than workers, for the scheduler and the client. Dealt out in turn, the workers
# still land evenly on the nodes. They are not bound, so that each node's workers divide its cores.
ranks=$((SLURM_JOB_NUM_NODES * ${WORKERS_PER_NODE:-1} + 2))
srun --ntasks="$ranks" --distribution=cyclic --overcommit --cpu-bind=none \
    --kill-on-bad-exit=0 --wait=0 \
    dasknu simulate "$@" --mpi --resume
code=$?
kill $timer 2>/dev/null
wait $timer && code=$STOPPED
$terminated && finish $STOPPED "$TERMINATED"

# srun's code is the highest of any rank, so one lost rank hides the run's own. The store decides.
after=$(dasknu status "$@") || finish $? "The job is not requeued."
if [[ $after == complete:* ]]; then
    rm -f "$retried"
    exit 0
elif [[ $after == failed:* ]] && ((code != STOPPED)); then
    finish $((code == BAD_INPUT ? code : FAILED)) "The run failed, so the job is not requeued."
elif [[ ${after#*: } != "${before#*: }" ]]; then
    rm -f "$retried"
elif ((code == BAD_INPUT)); then
    finish $BAD_INPUT "The run could not start, so the job is not requeued."
elif ((code == STOPPED)); then
    finish $FAILED "This allocation saved nothing new, so the job is not requeued. Raise --time."
elif [[ -e $retried ]] || ! : >"$retried"; then
    finish $FAILED "The run broke off again with nothing new saved, so the job is not requeued."
fi

echo "Saved so far: ${after#*: }."
if $terminated; then
    finish $STOPPED "$TERMINATED"
elif ((${SLURM_RESTART_COUNT:-0} >= ${MAX_RESTARTS:-50})); then
    finish $STOPPED "MAX_RESTARTS is reached. Submit the job again to go on from what is saved."
fi
scontrol requeue "$job" || $terminated ||
    finish $STOPPED "Slurm refused to requeue the job. Submit it again to go on from what is saved."
