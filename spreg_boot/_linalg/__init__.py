"""Matrix algebra and numerical methods. Knows no statistics."""
