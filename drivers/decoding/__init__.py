"""What decoders are built from: lines, columns, time stamps and plausible ranges."""
