"""Thin rclpy shells, and the description of the graph."""
