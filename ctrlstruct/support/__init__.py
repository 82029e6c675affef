"""What every part uses: errors, limits, the budget, printing, progress and compilation."""
