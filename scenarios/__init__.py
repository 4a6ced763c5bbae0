"""What is solved: the game model, its readers and the built-in games."""
