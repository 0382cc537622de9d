"""Simulated boards that run the real firmware in virtual time."""
