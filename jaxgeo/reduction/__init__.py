"""From observed gravity to free-air and Bouguer anomalies."""
