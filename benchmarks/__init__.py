"""Speed, memory and accuracy. `python -m benchmarks` runs them all and rewrites docs/performance.md."""
