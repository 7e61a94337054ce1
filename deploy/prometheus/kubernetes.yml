# For a Prometheus in the cluster: finds the pods of deploy/kubernetes, ready or not.
rule_files: [rules.yml]

scrape_configs:
  - job_name: volstream
    scrape_interval: 10s
    kubernetes_sd_configs:
      - role: pod
        selectors:
          - {role: pod, label: app.kubernetes.io/name=volstream}
    relabel_configs:
      - {action: keep, source_labels: [__meta_kubernetes_pod_container_port_name], regex: metrics}
      - {action: keep, source_labels: [__meta_kubernetes_pod_phase], regex: Running}
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
        target_label: job
        replacement: volstream-$1
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
