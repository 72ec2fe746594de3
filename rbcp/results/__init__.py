"""The one result type, and its text, plots and pages."""
