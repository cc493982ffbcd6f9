"""All that knows of the SEDAN paper's numbers."""
