# Ships this checkout to a cluster and installs it there:
#   ray job submit --runtime-env ray_jobs/runtime_env.yaml -- python -m beatssl run ray_jobs/JOB.yaml
working_dir: .
excludes: [".git", ".venv", "data", "runs", "stores"]
pip:
  packages:
    - -c ${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}/constraints.txt
    - ${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}
