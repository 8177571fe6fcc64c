"""Project files and the demo: these only compose the stages."""
