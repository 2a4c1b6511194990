"""The simulator and the daemon put together. Neither may import the other, so they meet here."""
