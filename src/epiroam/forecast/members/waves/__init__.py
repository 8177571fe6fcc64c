"""The members that learn how waves turn, from all regions, past seasons and older series.

Constants marked "tuned", here and in `ensemble/blend.py`, were chosen on seasons of US ILI+, of
Europe's ILI and of dengue in Brazil, on US influenza admissions of 2022-23, and on COVID-19.
FluSight 2023-24 was held out. See docs/forecast-skill.md.
"""
