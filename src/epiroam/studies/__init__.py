"""Published studies, run again. They only compose the stages."""
