# The case is chosen from the site. Keys that are set here, or by an experiment, replace its own.
{}
