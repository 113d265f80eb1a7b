"""Maps, on paper and on the web."""
