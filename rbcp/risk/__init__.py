"""Risk measures: each turns portfolio losses into scenario weights."""
