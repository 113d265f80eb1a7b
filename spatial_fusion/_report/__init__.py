"""Text, tables and pictures. These modules format results and never fit anything."""
