"""What a scene's symmetry makes of it: its walls, its turns and its whole."""
