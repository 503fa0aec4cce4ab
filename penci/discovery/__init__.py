"""Which variables matter: discoveries with a stated error rate."""
