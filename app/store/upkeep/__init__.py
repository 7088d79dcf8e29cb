"""What keeps the service going: counts, imports under way, encryption, and recovery."""
