"""The types of columns, which turn values into what is stored and back."""
