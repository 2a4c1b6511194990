"""Service, udev, chrony, Prometheus and Grafana files."""
