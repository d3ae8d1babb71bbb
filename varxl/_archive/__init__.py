"""Values on disk, as JSON and plain arrays."""
