"""What questions and status requests return, and how it is printed or exported."""
