"""Tables as people save them: from a file or an object to named columns of numbers, classes and times."""
