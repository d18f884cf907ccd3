"""Other people's folders and servers: how to reach them, and how to keep their secrets out of every message."""
