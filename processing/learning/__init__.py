"""What a tower learns of itself from many periods: planes, lag windows and cut-offs."""
