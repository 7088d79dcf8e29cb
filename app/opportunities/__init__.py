"""Who could collect what, and when. Arrays in, arrays out."""
