#!/usr/bin/env bash
# Many scans, each as a task of a job array with one GPU. LIST has a scan on each line, and --array their numbers:
#   sbatch --array=1-12 slurm-scans.sbatch LIST FOLDER [RECON_ARGUMENTS...]
# A volume's name starts with its line's number. Submit it again to do only the scans that have no volume yet.
#SBATCH --job-name=lamino-scans
#SBATCH --gpus=1
#SBATCH --cpus-per-task=8
#SBATCH --time=01:00:00
set -euo pipefail

line=${SLURM_ARRAY_TASK_ID:?give sbatch the lines to do, such as --array=1-12}
[ "$line" -ge 1 ] || { echo "the lines of $1 count from 1" >&2; exit 2; }
scan=$(sed -n "${line}p" "$1" | tr -d '\r')
[ -n "$scan" ] || { echo "line $line of $1 names no scan" >&2; exit 2; }
name=$(basename "$scan")
mkdir -p "$2"
exec "${LAMINO:-lamino}" recon "$scan" -o "$2/$(printf %04d "$line")_${name%.*}_rec.h5" --skip-existing "${@:3}"
