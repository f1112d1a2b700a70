"""What the system tests and the benchmarks are built from: real nodes, and independent peers."""
