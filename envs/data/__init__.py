"""Users' data: `readers` turns files into tables, and `sampling` turns tables into episodes."""
