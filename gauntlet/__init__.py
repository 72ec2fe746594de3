"""Seeded hard problems, each judged by code that owes nothing to rbcp. See docs/trust.md."""
