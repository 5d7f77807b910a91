_target_: my_lab.quantiles.DailyQuantiles
past_days: 21
