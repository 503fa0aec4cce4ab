"""Tidy tables as text, HTML, LaTeX and plots. Knows no particular result class."""
