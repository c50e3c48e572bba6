"""For handsets that turn: where waves arrive from in the world, and which beam then catches them."""
