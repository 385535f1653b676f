"""A run's results, as text and as one HTML file that works offline."""
