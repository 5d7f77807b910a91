# Running means of the site's own past, corrected by the last hours' error. Nothing is fitted.
_target_: ptrl.RunningMean
