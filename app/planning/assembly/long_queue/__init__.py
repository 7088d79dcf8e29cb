"""How much of a long queue an iteration searches, and which requests stand for the rest."""
