"""What is known about a beam, and its history."""
