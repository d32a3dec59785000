"""Unread columns whose values show that they would change the seats."""
