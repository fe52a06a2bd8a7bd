#!/usr/bin/env bash
# A job for one scan, with one rank per GPU.
#   sbatch --export=ALL,DEPLOY=/path/to/deploy slurm.sbatch scan.h5 --lamino-angle 20 -o volume.h5
# SLURM_MPI_TYPE names the plug-in that suits lamino's MPI, out of those in `srun --mpi=list`: pmix (the
# default here) for Open MPI, pmi2 for MPICH, cray_shasta for Cray MPICH.
# Name a standing memory node with --memo. MEMORY_NODES=N sets the last N hosts aside as nodes for this job alone.
# With --checkpoint, one is written five minutes before the time limit.
#SBATCH --job-name=lamino
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
set -euo pipefail

mapfile -t hosts < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
computing=$((${#hosts[@]} - ${MEMORY_NODES:-0}))
[ $computing -ge 1 ] || { echo "ask for more nodes than MEMORY_NODES" >&2; exit 2; }
memory=()
for host in "${hosts[@]:computing}"; do
    # Slurm's name for a node need not be an address.
    address=$(scontrol show node "$host" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')
    memory+=(--memory-host "$host=${address:-$host}")
done
list=$(IFS=,; echo "${hosts[*]:0:computing}")
ranks=$((SLURM_NTASKS_PER_NODE * computing))
cores=$((SLURM_CPUS_ON_NODE / SLURM_NTASKS_PER_NODE))

# With exec, the signals for this script reach launch.
exec "$DEPLOY/launch" "${memory[@]}" --capacity "${CAPACITY:-64GiB}" \
    --remote-with "srun --mpi=none -N 1 -n 1 --ntasks-per-node 1 -c $SLURM_CPUS_ON_NODE -w {host}" \
    --ranks-with "srun --mpi=${SLURM_MPI_TYPE:-pmix} --kill-on-bad-exit -N $computing -n $ranks -c $cores -w $list" \
    -- "$@"
