"""Joins a sampler, a plan and a place to run."""
