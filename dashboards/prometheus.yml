# Run on the head node:  prometheus --config.file dashboards/prometheus.yml
# Ray keeps the discovery file up to date with every node's metrics port. It lies in Ray's temporary
# folder, so change the path if you start Ray with --temp-dir.
global:
  scrape_interval: 10s
scrape_configs:
  - job_name: ray
    # Ray's token guards its metrics too:  ln -s ~/.ray/auth_token dashboards/ray_auth_token
    authorization:
      credentials_file: ray_auth_token
    file_sd_configs:
      - files: [/tmp/ray/prom_metrics_service_discovery.json]
        refresh_interval: 10s
