"""One module for each question that sdif answers: a function from a model to a result."""
