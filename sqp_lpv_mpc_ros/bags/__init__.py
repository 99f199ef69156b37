"""Reading and writing bags, with no ROS installed."""

from .reader import Bag, Message, Topic, is_bag, open_bag, stamp_seconds

__all__ = ["Bag", "Message", "Topic", "is_bag", "open_bag", "stamp_seconds"]
