"""One file per model: its response, loss, derivatives, dispersion and wording."""
