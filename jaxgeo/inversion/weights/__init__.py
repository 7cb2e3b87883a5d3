"""What is chosen from the data before the final fit: smoothing, noise, robust weights and mean depths."""
