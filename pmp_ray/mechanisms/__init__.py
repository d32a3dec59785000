"""Mechanisms: each takes a market and a lottery to an allocation."""
