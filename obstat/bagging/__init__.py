"""Block bagging: ``obstat.bag`` and ``obstat.BlockBaggingClassifier``."""
