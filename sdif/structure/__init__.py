"""What the occurrence matrix alone says: matching, the Dulmage-Mendelsohn partition and block order."""
