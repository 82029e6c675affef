"""The poles that feedback of a given pattern cannot move, and the fewest links that move all."""
