"""Where the keys of a store lie: in a local folder, or under a URL."""
