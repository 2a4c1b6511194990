"""Instruments' own files: finding them, reading them whole, and following them as they grow."""
