"""Ways to descend other than Gauss-Newton."""
