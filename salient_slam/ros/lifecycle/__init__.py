"""The interface of a managed node, for `ros2 lifecycle` and Nav2's lifecycle manager."""
