"""Results as the tables that journals print."""
