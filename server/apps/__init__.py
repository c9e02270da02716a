"""A user's whole Flower app as the subject of a run or a study, which the setting `app.dir` names."""
