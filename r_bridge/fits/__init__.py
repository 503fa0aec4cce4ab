"""Models that were fitted in R: what they say about themselves, and how penci adopts them."""
