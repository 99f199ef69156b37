"""The car links and pose sources that need ROS. `hardware` has their base classes."""
