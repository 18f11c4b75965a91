"""How good the splits are. Each part is seeded, and `python -m benches.quality` runs it."""
