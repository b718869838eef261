"""Snug starts the gangs that fit by worth, and keeps room for the most promising other one.

schedule.py   starts gangs, and answers the rest of snug.
kept.py       chooses the gang for which room is kept.
price.py      says who may use that room meanwhile.
turns.py      bounds a gang's wait.
"""
