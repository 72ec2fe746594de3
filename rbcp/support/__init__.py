"""What every part leans on: arrays, threads, linear algebra, safe writing, the record of a run."""
