"""The rules that choose lam."""
