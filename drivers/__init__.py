"""Instruments and relays: transports, decoders, the runner and its journal."""
