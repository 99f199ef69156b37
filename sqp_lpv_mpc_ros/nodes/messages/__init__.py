"""Messages: the topics, and conversions to and from the package's own types."""
