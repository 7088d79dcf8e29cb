"""The search for who could collect what, and when. It takes arrays and returns arrays."""
