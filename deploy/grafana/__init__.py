"""The dashboards. `python -m deploy.grafana` writes their JSON into dashboards/."""
