"""The analysis plan: its schema and loader."""
