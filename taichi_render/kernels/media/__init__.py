"""What rays run through between surfaces."""
