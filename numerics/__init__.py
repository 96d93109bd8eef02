"""What knows no statistical model: sparse factors, interpolation, searches, chunks and threads."""
