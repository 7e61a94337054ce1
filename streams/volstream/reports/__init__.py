"""Results for people: tables for the terminal, and self-contained HTML pages with charts."""
