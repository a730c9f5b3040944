"""`from_predictor`: a Python function of η behind the compiled passes over X."""
