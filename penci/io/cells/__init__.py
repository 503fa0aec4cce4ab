"""From a grid of text, as in a CSV file or a spreadsheet, to named and typed columns."""
