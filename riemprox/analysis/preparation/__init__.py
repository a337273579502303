"""Samples that may lie on several sites, and their preparation."""
