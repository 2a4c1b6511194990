"""The demo, which is here because only `cli` may import both the daemon and its witness."""
