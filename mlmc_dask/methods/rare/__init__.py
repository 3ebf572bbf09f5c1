"""Methods for rare crossings: changes of drift, and interacting particles."""
