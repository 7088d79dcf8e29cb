"""Reading requests and places from files, and writing requests to them."""
