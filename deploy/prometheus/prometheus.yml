# For docker-compose.yml. The rules and dashboards rely on the names of the jobs.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # Docker's DNS answers with the address of every replica.
  - job_name: volstream-worker
    dns_sd_configs:
      - {names: [worker], type: A, port: 6066, refresh_interval: 10s}
  - job_name: volstream-trainer
    static_configs:
      - targets: ["trainer:9102"]
