"""Statements about several coefficients, or several lams, at once."""
