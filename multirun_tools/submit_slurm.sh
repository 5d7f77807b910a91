#!/usr/bin/env bash
# Run a sweep as a Slurm job array, from a folder that every node shares. Needs ptrl[slurm].
#   MLFLOW_TRACKING_URI=http://HOST:5000 multirun_tools/submit_slurm.sh seed=0,1,2 agent=ptrl,sac
# A portfolio is split into jobs by portfolio.parts=20 'portfolio.part=range(20)'.
# The same command, run again, skips what finished and resumes what was killed.
set -euo pipefail
: "${MLFLOW_TRACKING_URI:?Set it to an MLflow server: SQLite is not safe across machines.}"
exec ptrl -m hydra/launcher=submitit_slurm \
  hydra.launcher.cpus_per_task="${CPUS:-1}" hydra.launcher.mem_gb="${MEMORY_GB:-2}" \
  hydra.launcher.timeout_min="${MINUTES:-60}" ${PARTITION:+hydra.launcher.partition="$PARTITION"} \
  trainer.progress_bar=false "$@"
