"""Methods for rare events: changes of drift, interacting particles, and weighted ensembles."""
