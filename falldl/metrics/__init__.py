"""Scores, thresholds and intervals."""

from falldl.metrics.confidence import UNKNOWN_SUBJECTS as UNKNOWN_SUBJECTS
from falldl.metrics.confidence import auc_interval as auc_interval
from falldl.metrics.confidence import basis as basis
from falldl.metrics.confidence import calibration_bins as calibration_bins
from falldl.metrics.confidence import count_people as count_people
from falldl.metrics.confidence import intervals as intervals
from falldl.metrics.confidence import intervals_are_for as intervals_are_for
from falldl.metrics.confidence import poisson_interval as poisson_interval
from falldl.metrics.confidence import rate_interval as rate_interval
from falldl.metrics.confidence import rest_on as rest_on
from falldl.metrics.confidence import share_interval as share_interval
from falldl.metrics.scoring import HEADLINE as HEADLINE
from falldl.metrics.scoring import RATES as RATES
from falldl.metrics.scoring import Scores as Scores
from falldl.metrics.scoring import alarms as alarms
from falldl.metrics.scoring import auc as auc
from falldl.metrics.scoring import best_threshold as best_threshold
from falldl.metrics.scoring import confusion as confusion
from falldl.metrics.scoring import decision_scores as decision_scores
from falldl.metrics.scoring import errors_by as errors_by
from falldl.metrics.scoring import has_both_classes as has_both_classes
from falldl.metrics.scoring import just_above as just_above
from falldl.metrics.scoring import roc as roc
from falldl.metrics.scoring import scores as scores
from falldl.metrics.scoring import sensitivity_at as sensitivity_at
from falldl.metrics.scoring import threshold_for_specificity as threshold_for_specificity
