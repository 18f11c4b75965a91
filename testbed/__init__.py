"""The problems, traces and servers that both the tests and the benchmarks use."""
