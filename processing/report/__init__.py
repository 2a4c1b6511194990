"""Reports as one HTML file each."""
