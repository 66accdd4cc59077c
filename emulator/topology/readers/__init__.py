"""One module per file format. Each turns text into a `Listing` and interprets nothing."""
