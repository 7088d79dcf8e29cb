"""The Earth, places and areas on it, and how an area is cut into parts."""
