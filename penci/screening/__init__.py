"""Rankings of columns, for data too wide to model as it is."""
