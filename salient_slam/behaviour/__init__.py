"""Stages that act: they answer what the robot senses with goals for its base and its camera."""
