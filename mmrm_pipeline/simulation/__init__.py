"""Simulated trials and operating characteristics."""
