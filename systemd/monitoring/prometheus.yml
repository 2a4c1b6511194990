# One Prometheus for all towers. Add a target for each; docs/monitoring.md explains the tunnels.
global:
  scrape_interval: 30s
  scrape_timeout: 20s # a mobile link is slow
  evaluation_interval: 30s

rule_files:
  - alerts.yml

# To be told by mail or message, run Alertmanager and name it here.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: towerd
    # Every metric carries the tower's own site.id. The label below is for when it does not answer.
    honor_labels: true
    static_configs:
      - targets: ["127.0.0.1:9753"]
        labels: { site: XX-Dem }
