"""One problem to which every feature can be added, and its truth with any of them."""
