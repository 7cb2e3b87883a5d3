"""What an inversion returns, and what it says about itself."""
