"""What every model and its results are built on, and the protocols that analyses rely on."""
