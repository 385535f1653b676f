# For a cluster that has no beatssl: ships this checkout and installs it on each node. The nodes
# must run Python 3.11 and the Ray of constraints.txt. From the top of the checkout:
#   ray job submit --runtime-env ray_jobs/runtime_env.yaml -- python -m beatssl run ray_jobs/JOB.yaml
working_dir: .
excludes: [/.git, /.venv, /data, /runs, /stores]
pip:
  packages:
    - -c ${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}/constraints.txt
    - ${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}
config:
  # torch is over 5 GB. This is the time that Ray gives a job to start. For more, raise both this
  # and RAY_JOB_START_TIMEOUT_SECONDS in the environment of the head's `ray start`.
  setup_timeout_seconds: 900
