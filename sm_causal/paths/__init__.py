"""What every impulse response shares."""
