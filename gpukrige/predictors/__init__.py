"""From samples and a model to a predictor, and the job that runs any predictor."""
