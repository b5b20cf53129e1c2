"""Results for people and programs: the terminal table, JSON, CSV and the HTML report."""
