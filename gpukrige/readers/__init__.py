"""Tables as people save them: from a file or an object to samples and target points."""
