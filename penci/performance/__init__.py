"""How well a fit predicts: on new data, or by repeating its recipe on its own."""
