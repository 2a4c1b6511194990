"""The health process: metrics, alerts and the status page."""
