"""What every reader shares: opening and decoding a file, limits on its size, and fast scanners."""
