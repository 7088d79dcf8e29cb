"""What users do to requests: submit, read, change and cancel them."""
