"""The benchmarks behind docs/performance.md. Each module with a ``main`` is a command."""
