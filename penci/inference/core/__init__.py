"""What all interval methods share: the request, influence estimates and the result."""
