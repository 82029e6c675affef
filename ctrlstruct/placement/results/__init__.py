"""The answers: a design, a loop and a tradeoff."""
