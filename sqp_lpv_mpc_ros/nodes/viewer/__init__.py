"""The `viewer` node: the live view in a browser, and standard messages for ROS's own tools."""


def main() -> int:
    """Run the node."""
    # Imported late, since the graph's description reads this package's settings without ROS.
    from ..launch.process import run_node
    from .node import ViewerNode

    return run_node(ViewerNode, low_priority=True)
