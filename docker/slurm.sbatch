#!/bin/bash
# An example that has NOT been run on a cluster. Adapt the sizes, and ask your site which MPI launch it supports.
#
# Make the image once:   docker save ratio-uq -o ratio-uq.tar
#                        apptainer build ratio-uq.sif docker-archive://ratio-uq.tar
# Submit from the folder that holds ratio-uq.sif and case.toml:   sbatch slurm.sbatch
#
# After a time limit or a pre-emption, submit it again: the store holds the finished solves.
#SBATCH --job-name=ratio-uq
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --requeue
set -euo pipefail

# Compiled code goes to each node's own disk, since not every shared file system has locks.
export APPTAINERENV_RATIO_UQ_CACHE=/tmp/ratio-uq-$SLURM_JOB_ID

# The image holds MPICH, which Slurm starts through PMI-2.
srun --mpi=pmi2 apptainer exec --bind "$PWD" --pwd "$PWD" ratio-uq.sif \
    ratio-uq run case.toml --store store --out out
