#!/usr/bin/env bash
# The whole run as a Slurm job, for sites that allow no long process on a login node.
# With pbhdask on your PATH, give it the arguments of `pbhdask run`:
#
#   on one node:    sbatch --cpus-per-task=32 --mem=32G deploy/run.sbatch paper --out runs/paper
#   on many nodes:  sbatch deploy/run.sbatch paper --out runs/paper \
#                       --cluster deploy/slurm.yaml --workers 128
#
# The log, pbhdask-JOBID.log, has the ssh line for the dashboard. If the time runs out, submit the
# same line again: the run goes on where it stopped.

#SBATCH --job-name=pbhdask-run
#SBATCH --output=pbhdask-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00
# SIGTERM a minute before the end leaves time to cancel the worker jobs.
#SBATCH --signal=B:TERM@60

set -euo pipefail
export PYTHONUNBUFFERED=1

# Where Slurm does not confine a job to its cores, pbhdask would start a worker on every core.
workers=(--workers "${SLURM_CPUS_PER_TASK:-1}")
for argument in "$@"; do
    case $argument in --workers* | --cluster* | --scheduler*) workers=() ;; esac
done

# exec, so that the signal reaches pbhdask and not this shell.
exec pbhdask run "$@" ${workers[@]+"${workers[@]}"}
