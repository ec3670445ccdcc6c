"""Comparison with reference outputs, and qualification."""
