"""What timetables are made from, and the last check of them before anything is sent."""
