"""The kinds of survey, one to a file: what each measures of a model, for forward runs and for inversions."""
