"""Mergeable moments, fitted rates, and the data that plans and samplers exchange."""
