"""The pass from facts and pilots to decisions: a method, and the orders that it then has."""
