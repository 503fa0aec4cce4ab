"""Generated cases, each checked against an independent right answer."""
