"""The cheapest set that passes a monotone test."""
